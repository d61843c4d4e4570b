package dev.caravan.api.tools.mcp;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class McpConfigTest {
    private static List<McpConfig> parse(String json) {
        return McpConfig.parse(json.replace('\'', '"'), "mcp.json", Map.of("TOKEN", "a$1"));
    }

    @Test
    void readsBothTransportsAndFillsVariables() {
        List<McpConfig> servers = parse("""
                {'mcpServers': {
                  'My files': {'command': 'npx', 'args': ['-y', 8, '${DIR:-/srv}'], 'env': {'DEBUG': true}, 'autoApprove': ['read'], 'timeout': '5'},
                  'off': {'command': 'x', 'disabled': true},
                  'far': {'type': 'http', 'url': 'https://localhost/mcp', 'headers': {'Authorization': 'Bearer ${TOKEN}'}}}}""");
        assertThat(servers)
                .containsExactly(
                        new McpConfig(
                                "My_files",
                                new McpConfig.Stdio(List.of("npx", "-y", "8", "/srv"), Map.of("DEBUG", "true"), ""),
                                Set.of("read"),
                                Duration.ofSeconds(5)),
                        new McpConfig(
                                "far",
                                new McpConfig.Http(
                                        URI.create("https://localhost/mcp"), Map.of("Authorization", "Bearer a$1")),
                                Set.of(),
                                Duration.ofSeconds(60)));
        assertThat(Stream.of("read", "read_all", "write").filter(servers.getFirst()::approves))
                .containsExactly("read");
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = ';',
            quoteCharacter = '`',
            value = {
                "[]; must be an object with mcpServers",
                "{'a': {'command': 'x'}}; mcpServers is required",
                "{'mcpServers': {'a': {}}}; mcpServers.a needs either a command or a url",
                "{'mcpServers': {'a': {'url': 'ftp://x'}}}; mcpServers.a.url must be an http",
                "{'mcpServers': {'a': {'command': 'x', 'autoApprove': true}}}; autoApprove must be an array",
                "{'mcpServers': {'a': {'command': '${NOPE}'}}}; the variable NOPE, which is not set",
                "{'mcpServers': {'a b': {'command': 'x'}, 'a.b': {'command': 'x'}}}; would share the name a_b",
                "{'mcpServers': {},}; not valid JSON at line 1"
            })
    void namesTheFileAndTheFault(String json, String message) {
        assertThatThrownBy(() -> parse(json)).hasMessageStartingWith("mcp.json").hasMessageContaining(message);
    }
}
