package dev.caravan.api.chat;

import com.fasterxml.jackson.databind.JsonNode;

/**
 * A function that the model may call.
 *
 * @param parameters the JSON Schema of its arguments; anything but an object means that it takes none
 * @param deferred a message describes it where it was found, so the list at the prompt's start leaves it out
 */
public record Tool(String name, String description, JsonNode parameters, boolean deferred) {
    public Tool(String name, String description, JsonNode parameters) {
        this(name, description, parameters, false);
    }

    public Tool deferredIf(boolean late) {
        return new Tool(name, description, parameters, late);
    }
}
