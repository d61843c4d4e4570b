package dev.caravan.bench.agent;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** The chat requests of a made-up coding agent, as a recording would hold them. The same seed gives the same ones. */
final class Session {
    private static final List<String> WORDS = List.of(
            "the of and to in is that for it as with be by from or not if when file test build error value name list read write return class function change check line path type user call result should must first each"
                    .split(" ", -1));

    /** What the step is for, and its {@code messages} and {@code tools}. */
    record Request(String kind, Map<String, Object> body) {}

    private final Random random;
    private final List<Request> requests = new ArrayList<>();
    private final List<Map<String, Object>> tools;
    private final Map<String, Object> system;
    private int calls;

    private Session(long seed, int toolCount, int systemWords) {
        random = new Random(seed);
        tools = IntStream.range(0, toolCount).mapToObj(this::tool).toList();
        system = message("system", prose(systemWords));
    }

    /** Three questions with their tool loops, side tasks and titles, then a summary, and a question after it. */
    static List<Request> replay(long seed) {
        Session session = new Session(seed, 12, 2000);
        List<Map<String, Object>> main = session.newConversation();
        for (int question = 0; question < 3; question++) {
            session.ask("question", main, 60);
            session.title();
            session.loop("tool result", main, 2);
            List<Map<String, Object>> side = session.newConversation();
            session.ask("side task", side, 100);
            session.loop("side task", side, 2);
            session.title();
            session.loop("tool result", main, 2);
            main.add(session.answer());
            session.title();
        }
        main.add(message("user", session.prose(80)));
        session.send("compaction", main, Map.of("tool_choice", "none"));
        List<Map<String, Object>> compacted = session.newConversation();
        session.ask("after compaction", compacted, 400);
        session.loop("after compaction", compacted, 2);
        return session.requests;
    }

    /** A hundred turns with thirty tools, and then so many more short ones. */
    static List<Request> longConversation(long seed, int more) {
        Session session = new Session(seed, 30, 1000);
        List<Map<String, Object>> messages = session.newConversation();
        messages.add(message("user", session.prose(60)));
        for (int turn = 0; turn < 100; turn++) {
            session.addRound(messages, 200);
        }
        session.send("new", messages, Map.of());
        for (int turn = 0; turn < more; turn++) {
            session.send("cached", messages, Map.of());
        }
        return session.requests;
    }

    private List<Map<String, Object>> newConversation() {
        return new ArrayList<>(List.of(system));
    }

    private void ask(String kind, List<Map<String, Object>> messages, int words) {
        messages.add(message("user", prose(words)));
        send(kind, messages, Map.of());
    }

    private void loop(String kind, List<Map<String, Object>> messages, int rounds) {
        for (int round = 0; round < rounds; round++) {
            addRound(messages, 50 + random.nextInt(200));
            send(kind, messages, Map.of());
        }
    }

    private void addRound(List<Map<String, Object>> messages, int resultWords) {
        String id = "call" + calls++;
        Map<String, Object> function = ordered(
                "name", "tool_" + random.nextInt(tools.size()), "arguments", "{\"path\": \"%s\"}".formatted(prose(3)));
        messages.add(ordered(
                "role",
                "assistant",
                "content",
                "",
                "reasoning_content",
                prose(60),
                "tool_calls",
                List.of(ordered("id", id, "type", "function", "function", function))));
        messages.add(ordered("role", "tool", "tool_call_id", id, "content", prose(resultWords)));
    }

    private Map<String, Object> answer() {
        return ordered("role", "assistant", "content", prose(60), "reasoning_content", prose(60));
    }

    private void title() {
        requests.add(new Request(
                "title", Map.of("messages", List.of(message("system", "Write a title."), message("user", prose(60))))));
    }

    private void send(String kind, List<Map<String, Object>> messages, Map<String, Object> more) {
        Map<String, Object> body = new HashMap<>(more);
        body.putAll(Map.of("messages", List.copyOf(messages), "tools", tools));
        requests.add(new Request(kind, body));
    }

    private Map<String, Object> tool(int number) {
        Map<String, Object> path = ordered("type", "string", "description", prose(10));
        Map<String, Object> parameters =
                ordered("type", "object", "properties", Map.of("path", path), "required", List.of("path"));
        return ordered(
                "type",
                "function",
                "function",
                ordered("name", "tool_" + number, "description", prose(50), "parameters", parameters));
    }

    private String prose(int words) {
        return random.ints(words, 0, WORDS.size()).mapToObj(WORDS::get).collect(Collectors.joining(" "));
    }

    private static Map<String, Object> message(String role, String text) {
        return ordered("role", role, "content", text);
    }

    /** A template writes keys in the order that they come. */
    private static Map<String, Object> ordered(Object... keysAndValues) {
        Map<String, Object> map = new LinkedHashMap<>();
        for (int i = 0; i < keysAndValues.length; i += 2) {
            map.put(keysAndValues[i].toString(), keysAndValues[i + 1]);
        }
        return map;
    }
}
