package dev.caravan.deploy.cluster;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** The tests' MCP server, which is built on the official Python SDK. */
final class LabServer {
    static final String SCRIPT = "deploy/src/test/python/lab_server.py";

    private LabServer() {}

    /** Writes a config that has it as {@code lab}, beside the other servers. All but {@code open_door} run unasked. */
    static Path config(Path folder, ObjectNode others) throws IOException, InterruptedException {
        ObjectNode lab = Json.object(
                "command", Python.interpreter(),
                "args", List.of(Python.script(SCRIPT), folder.toString()),
                "env", Json.object("PYTHONPATH", Python.packages()),
                "timeout", 8,
                "autoApprove",
                        List.of(
                                "password",
                                "photo",
                                "meet",
                                "handbook",
                                "surroundings",
                                "complain",
                                "freeze",
                                "crash"));
        return Files.writeString(
                folder.resolve("mcp.json"),
                Json.object("mcpServers", others.set("lab", lab)).toString());
    }
}
