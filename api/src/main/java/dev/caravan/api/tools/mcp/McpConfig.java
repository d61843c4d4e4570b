package dev.caravan.api.tools.mcp;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.tools.WebAddress;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.net.URI;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** One entry of an {@code mcpServers} file. */
public record McpConfig(String name, Transport transport, Set<String> autoApprove, Duration timeout) {
    private static final int DEFAULT_TIMEOUT_SECONDS = 60;
    private static final int MAX_TIMEOUT_SECONDS = 3600;
    private static final Pattern VARIABLE = Pattern.compile("\\$\\{(?:env:)?(\\w+)(?::-([^}]*))?}");

    /** How the server is reached. */
    public sealed interface Transport {}

    /** A process to start. An empty folder means the node's own. */
    public record Stdio(List<String> command, Map<String, String> environment, String folder) implements Transport {}

    /** An endpoint of MCP's older transport, a stream of server-sent events. */
    public record Sse(URI url, Map<String, String> headers) implements Transport {}

    /** A streamable HTTP endpoint. */
    public record Http(URI url, Map<String, String> headers) implements Transport {}

    /** Reads a file's text. {@code ${NAME}} and {@code ${NAME:-default}} are filled from the environment. */
    public static List<McpConfig> parse(String text, String fileName, Map<String, String> environment) {
        JsonNode json = Json.parse(text.getBytes(UTF_8), fileName);
        try {
            if (!json.isObject()) {
                throw new Field(json, "it").invalid("must be an object with mcpServers");
            }
            Field file = new Field(json, "");
            Map<String, McpConfig> servers = new LinkedHashMap<>();
            file.at("mcpServers").or(file.at("servers")).required().members().forEach((name, entry) -> {
                if (!entry.required().at("disabled").flag(false)
                        && servers.put(plainName(name), read(plainName(name), entry, environment)) != null) {
                    throw entry.invalid("would share the name %s with another server".formatted(plainName(name)));
                }
            });
            return List.copyOf(servers.values());
        } catch (ApiError e) {
            throw new CaravanException(Failure.INVALID_REQUEST, fileName + ": " + e.getMessage(), e);
        }
    }

    /** With only the characters that every API and call syntax takes in a name. */
    static String plainName(String name) {
        return name.replaceAll("[^\\w-]", "_");
    }

    boolean approves(String tool) {
        return autoApprove.contains(tool) || autoApprove.contains(name + "__" + tool) || autoApprove.contains("*");
    }

    private static McpConfig read(String name, Field entry, Map<String, String> environment) {
        Function<Field, String> filled = field -> fill(field, environment);
        Field url = entry.at("url").or(entry.at("serverUrl")).or(entry.at("httpUrl"));

        if (url.isPresent() == entry.at("command").isPresent()) {
            throw entry.invalid("needs either a command or a url");
        }
        Transport transport = url.isPresent()
                ? new Http(
                        WebAddress.parse(filled.apply(url))
                                .orElseThrow(() -> url.invalid("must be an http or https address")),
                        values(entry.at("headers"), filled))
                : new Stdio(
                        Stream.concat(Stream.of(entry.at("command")), entry.at("args").items().stream())
                                .map(filled)
                                .toList(),
                        values(entry.at("env"), filled),
                        entry.at("cwd").isPresent() ? filled.apply(entry.at("cwd")) : "");
        String type = entry.at("type").or(entry.at("transport")).word("");
        return new McpConfig(
                name,
                transport instanceof Http http
                                && (type.equals("sse")
                                        || (type.isEmpty()
                                                && http.url().getPath().matches(".*/sse/?")))
                        ? new Sse(http.url(), http.headers())
                        : transport,
                entry.at("autoApprove").items().stream().map(Field::text).collect(Collectors.toSet()),
                Duration.ofSeconds(entry.at("timeout").integer(1, MAX_TIMEOUT_SECONDS, DEFAULT_TIMEOUT_SECONDS)));
    }

    private static Map<String, String> values(Field object, Function<Field, String> filled) {
        return object.members().entrySet().stream()
                .collect(Collectors.toMap(Map.Entry::getKey, member -> filled.apply(member.getValue())));
    }

    private static String fill(Field field, Map<String, String> environment) {
        return VARIABLE.matcher(field.json().isBoolean() ? field.json().asText() : field.text())
                .replaceAll(found -> {
                    String value = environment.getOrDefault(found.group(1), found.group(2));
                    if (value == null) {
                        throw field.invalid("uses the variable %s, which is not set".formatted(found.group(1)));
                    }
                    return Matcher.quoteReplacement(value);
                });
    }
}
