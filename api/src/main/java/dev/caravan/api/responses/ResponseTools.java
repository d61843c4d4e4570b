package dev.caravan.api.responses;

import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A request's tools as plain functions, and how to answer for each in its own item type. */
final class ResponseTools {
    static final String SEARCH = "tool_search";

    enum Kind {
        FUNCTION,
        CUSTOM,
        SEARCH
    }

    record Origin(String name, @Nullable String namespace, Kind kind) {}

    private final Map<String, Tool> functions = new LinkedHashMap<>();
    private final Map<String, Origin> origins = new HashMap<>();

    /** Tools that come once the conversation has begun are described where they come, so that its start stays cached. */
    private boolean begun;

    ResponseTools(Field tools, List<Field> items) {
        tools.items().forEach(tool -> add(tool, null));
        for (Field item : items) {
            String type = item.at("type").word("message");
            if (type.matches("additional_tools|tool_search_output")) {
                item.at("tools").items().forEach(tool -> add(tool, null));
            } else {
                begun |= !type.equals("message") || Parts.role(item.at("role")) != Role.SYSTEM;
            }
        }
    }

    static String flatName(@Nullable String namespace, String name) {
        return namespace == null ? name : namespace.replaceFirst("_+$", "") + "__" + name;
    }

    List<Tool> functions() {
        return List.copyOf(functions.values());
    }

    Origin originOf(String flatName) {
        return origins.getOrDefault(flatName, new Origin(flatName, null, Kind.FUNCTION));
    }

    private void add(Field tool, @Nullable String namespace) {
        switch (tool.at("type").word("function")) {
            case "function" -> add(Parts.function(tool), namespace, Kind.FUNCTION);
            case "custom" -> add(CustomTools.asFunction(tool), namespace, Kind.CUSTOM);
            case SEARCH -> {
                if (tool.at("execution").word("server").equals("client")) {
                    add(
                            new Tool(
                                    SEARCH,
                                    tool.at("description").text("Finds more tools."),
                                    tool.at("parameters").isPresent()
                                            ? tool.at("parameters").json()
                                            : Json.object(
                                                    "type",
                                                    "object",
                                                    "properties",
                                                    Json.object("query", Json.object("type", "string")))),
                            null,
                            Kind.SEARCH);
                }
            }
            case "namespace" ->
                tool.at("tools")
                        .items()
                        .forEach(member -> add(member, tool.at("name").text()));
            default -> {
                // A hosted tool: there is nothing here to run it.
            }
        }
    }

    private void add(Tool tool, @Nullable String namespace, Kind kind) {
        String name = flatName(namespace, tool.name());
        functions.merge(
                name,
                new Tool(name, tool.description(), tool.parameters(), begun),
                (listed, again) -> again.deferred() && !listed.deferred() ? listed : again);
        origins.put(name, new Origin(tool.name(), namespace, kind));
    }
}
