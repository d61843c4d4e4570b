package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.budget.Relevance;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A request's tools as plain functions, and how to answer for each in its own item type. */
final class ResponseTools {
    static final String SEARCH = "tool_search";
    private static final int MOST_FOUND = 5;

    enum Kind {
        FUNCTION,
        CUSTOM,
        SEARCH,
        /** A search that the server runs. */
        HOSTED_SEARCH
    }

    record Origin(String name, @Nullable String namespace, Kind kind) {}

    private final Map<String, Tool> functions = new LinkedHashMap<>();
    private final Map<String, Origin> origins = new HashMap<>();

    /** Tools that come once the conversation has begun are described where they come, so that its start stays cached. */
    private boolean begun;

    /** Those that wait for a search, each as the request gave it, by its flat name. */
    private final Map<String, JsonNode> hidden = new LinkedHashMap<>();

    private boolean hides;

    ResponseTools(Field tools, List<Field> items) {
        // With no search, nothing would ever find a deferred tool.
        hides = tools.items().stream().anyMatch(tool -> tool.at("type").word("").equals(SEARCH));
        tools.items().stream()
                .sorted(Comparator.comparing(ResponseTools::isHostedSearch))
                .forEach(tool -> add(tool, null));
        hides = false;
        for (Field item : items) {
            String type = item.at("type").word("message");
            if (type.matches("additional_tools|tool_search_output")) {
                item.at("tools").items().forEach(tool -> add(tool, null));
            } else {
                begun |= !type.equals("message") || Parts.role(item.at("role")) != Role.SYSTEM;
            }
        }
    }

    static List<Tool> functionsIn(Field tools) {
        return new ResponseTools(tools, List.of()).functions();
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

    /** The deferred tools that best match a query. */
    List<JsonNode> search(String query) {
        List<JsonNode> tools = List.copyOf(hidden.values());
        return Relevance.matching(tools.stream().map(JsonNode::toString).toList(), query).stream()
                .limit(MOST_FOUND)
                .map(tools::get)
                .toList();
    }

    private static boolean isHostedSearch(Field tool) {
        return tool.at("type").word("").equals(SEARCH)
                && !tool.at("execution").word("server").equals("client");
    }

    private void add(Field tool, @Nullable String namespace) {
        if (hides
                && tool.at("defer_loading").flag(false)
                && tool.at("type").word("function").matches("function|custom")) {
            hidden.put(
                    flatName(namespace, tool.at("name").text()),
                    namespace == null
                            ? tool.json()
                            : Json.object(
                                    "type",
                                    "namespace",
                                    "name",
                                    namespace,
                                    "description",
                                    "",
                                    "tools",
                                    List.of(tool.json())));
            return;
        }
        switch (tool.at("type").word("function")) {
            case "function" -> add(Parts.function(tool), namespace, Kind.FUNCTION);
            case "custom" -> add(CustomTools.asFunction(tool), namespace, Kind.CUSTOM);
            case SEARCH -> addSearch(tool);
            case "namespace" ->
                tool.at("tools")
                        .items()
                        .forEach(member -> add(member, tool.at("name").text()));
            default -> {
                // A hosted tool: there is nothing here to run it.
            }
        }
    }

    private void addSearch(Field tool) {
        JsonNode byQuery =
                Json.object("type", "object", "properties", Json.object("query", Json.object("type", "string")));
        if (!isHostedSearch(tool)) {
            JsonNode parameters =
                    tool.at("parameters").isPresent() ? tool.at("parameters").json() : byQuery;
            add(new Tool(SEARCH, tool.at("description").text("Finds more tools."), parameters), null, Kind.SEARCH);
        } else if (!hidden.isEmpty()) {
            String description =
                    "Loads tools, so that they can be called. Search for them by name or by purpose. There are: "
                            + String.join(", ", hidden.keySet());
            add(new Tool(SEARCH, description, byQuery), null, Kind.HOSTED_SEARCH);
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
