package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** What a coding agent is started with, so that it uses one model of a cluster. None of it is written to a file. */
record AgentSetup(Map<String, String> environment, List<String> command) {
    /** The programs that can be started. */
    enum Agent {
        CLAUDE,
        CODEX,
        OPENCODE
    }

    private static final int MOST_OUTPUT_TOKENS = 32_000;

    static AgentSetup of(Agent agent, String url, String key, String model, int context) {
        int output = Math.min(MOST_OUTPUT_TOKENS, context / 4);
        return switch (agent) {
            case CLAUDE -> claude(url, key, model, context, output);
            case CODEX -> codex(url, key, model, context);
            case OPENCODE -> opencode(url, key, model, context, output);
        };
    }

    /** For a POSIX shell. */
    String asCommandLine(List<String> arguments) {
        return Stream.concat(
                        new TreeMap<>(environment)
                                .entrySet().stream()
                                        .map(variable -> variable.getKey() + "=" + quoted(variable.getValue())),
                        Stream.of(Stream.concat(command.stream(), arguments.stream())
                                .map(AgentSetup::quoted)
                                .collect(Collectors.joining(" "))))
                .collect(Collectors.joining(" \\\n"));
    }

    private static AgentSetup claude(String url, String key, String model, int context, int output) {
        Map<String, String> environment = new TreeMap<>(Map.of(
                "ANTHROPIC_BASE_URL",
                url,
                "ANTHROPIC_AUTH_TOKEN",
                key,
                "ANTHROPIC_API_KEY",
                "",
                "CLAUDE_CODE_MAX_CONTEXT_TOKENS",
                Integer.toString(context),
                "CLAUDE_CODE_MAX_OUTPUT_TOKENS",
                Integer.toString(output),
                "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC",
                "1"));
        Stream.of(
                        "ANTHROPIC_MODEL",
                        "ANTHROPIC_DEFAULT_OPUS_MODEL",
                        "ANTHROPIC_DEFAULT_SONNET_MODEL",
                        "ANTHROPIC_DEFAULT_HAIKU_MODEL",
                        "CLAUDE_CODE_SUBAGENT_MODEL")
                .forEach(name -> environment.put(name, model));
        return new AgentSetup(environment, List.of("claude"));
    }

    /** A JSON string is a TOML string too. */
    private static AgentSetup codex(String url, String key, String model, int context) {
        String provider = "model_providers.caravan.";
        Stream<String> settings = Stream.of(
                "model=" + Json.of(model),
                "model_provider=\"caravan\"",
                "model_context_window=" + context,
                provider + "name=\"Caravan\"",
                provider + "base_url=" + Json.of(url + "/v1"),
                provider + "env_key=\"CARAVAN_API_KEY\"",
                provider + "wire_api=\"responses\"");
        return new AgentSetup(
                Map.of("CARAVAN_API_KEY", key),
                Stream.concat(Stream.of("codex"), settings.flatMap(setting -> Stream.of("-c", setting)))
                        .toList());
    }

    private static AgentSetup opencode(String url, String key, String model, int context, int output) {
        ObjectNode provider = Json.object(
                "npm",
                "@ai-sdk/openai-compatible",
                "name",
                "Caravan",
                "options",
                Json.object("baseURL", url + "/v1", "apiKey", key),
                "models",
                Json.object(
                        model,
                        Json.object(
                                "name",
                                model,
                                "tool_call",
                                true,
                                "limit",
                                Json.object("context", context, "output", output))));
        return new AgentSetup(
                Map.of(
                        "OPENCODE_CONFIG_CONTENT",
                        Json.object(
                                        "model",
                                        "caravan/" + model,
                                        "small_model",
                                        "caravan/" + model,
                                        "provider",
                                        Json.object("caravan", provider))
                                .toString()),
                List.of("opencode"));
    }

    private static String quoted(String word) {
        return word.matches("[\\w./:=-]+") ? word : "'" + word.replace("'", "'\\''") + "'";
    }
}
