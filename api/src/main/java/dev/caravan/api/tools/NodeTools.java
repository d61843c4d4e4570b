package dev.caravan.api.tools;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.tools.builtin.BuiltInTools;
import dev.caravan.api.tools.mcp.McpServer;
import java.util.List;
import java.util.stream.Stream;

/** The tools that run on this node. */
public final class NodeTools implements AutoCloseable {
    private final List<ServerTool> builtIn;
    private final List<McpServer> servers;

    /** Starts the MCP servers, and does not wait for them. */
    public NodeTools(ToolSettings settings, String version) {
        builtIn = BuiltInTools.of(settings);
        servers = settings.servers().stream()
                .map(config -> new McpServer(config, version))
                .toList();
    }

    List<ServerTool> list() {
        return Stream.concat(builtIn.stream(), servers.stream().flatMap(server -> server.tools().stream()))
                .toList();
    }

    List<ObjectNode> describeServers() {
        return servers.stream().map(McpServer::describe).toList();
    }

    @Override
    public void close() {
        servers.forEach(McpServer::close);
    }
}
