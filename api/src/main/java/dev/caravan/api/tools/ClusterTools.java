package dev.caravan.api.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.api.tools.mcp.McpServer;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Peers;
import java.time.Duration;
import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;

/** The tools of every node. Where two have a name, this node's wins, and then that of the lowest node id. */
public final class ClusterTools {
    private static final String LIST = "tools.list";
    private static final Duration LONGEST_START = Duration.ofSeconds(20);
    private static final Duration POLL = Duration.ofMillis(200);

    private final NodeId self;
    private final Peers peers;
    private final NodeTools local;
    private final RemoteCalls remote;
    private final Approvals approvals;

    public ClusterTools(NodeId self, Peers peers, NodeTools local) {
        this.self = self;
        this.peers = peers;
        this.local = local;
        this.approvals = new Approvals(self, peers);
        this.remote = new RemoteCalls(self, peers, local);
        peers.answer(LIST, _ -> Optional.of(describeLocal().toString().getBytes(UTF_8)));
    }

    public Approvals approvals() {
        return approvals;
    }

    public void addTo(Router router) {
        router.add("GET", "/v1/tools", Access.INFERENCE, exchange -> {
            List<JsonNode> nodes = describeNodes();
            exchange.reply(Json.object(
                    "object", "list",
                    "data",
                            byName(nodes).values().stream()
                                    .map(ServerTool::describe)
                                    .toList(),
                    "servers",
                            nodes.stream()
                                    .flatMap(node -> node.path("servers").valueStream())
                                    .toList()));
        });
    }

    public Map<String, ServerTool> byName() throws InterruptedException {
        return byName(describeNodes());
    }

    private Map<String, ServerTool> byName(List<JsonNode> nodes) {
        // Sorted, so that every node writes the same prompt.
        Map<String, ServerTool> tools = new TreeMap<>();
        local.list().forEach(tool -> tools.putIfAbsent(tool.name(), tool));
        for (JsonNode node : nodes) {
            for (JsonNode tool : node.path("tools")) {
                String name = tool.path("name").asText();
                tools.putIfAbsent(
                        name,
                        new ServerTool(
                                new Tool(name, tool.path("description").asText(), tool.path("parameters")),
                                tool.path("server").asText(),
                                tool.path("auto_approve").asBoolean(),
                                Duration.ofSeconds(tool.path("timeout_seconds").asLong()),
                                ServerTool.Action.perCaller(caller -> arguments ->
                                        remote.call(node.path("node_id").asText(), name, caller, arguments.json()))));
            }
        }
        return tools;
    }

    /** Waits a little for servers that are starting for the first time, whose tools are not known yet. */
    private List<JsonNode> describeNodes() throws InterruptedException {
        for (Instant deadline = Instant.now().plus(LONGEST_START); ; Thread.sleep(POLL)) {
            List<JsonNode> nodes = peers.askAll(LIST, new byte[0]).join().stream()
                    .map(answer -> Json.parse(answer, "A node's tools"))
                    .sorted(Comparator.comparing(node -> node.path("node_id").asText()))
                    .toList();
            if (Instant.now().isAfter(deadline)
                    || nodes.stream()
                            .noneMatch(node -> node.path("servers")
                                    .findValuesAsText("status")
                                    .contains(McpServer.STARTING))) {
                return nodes;
            }
        }
    }

    private ObjectNode describeLocal() {
        // The servers first: one that is seen to be running has its tools listed.
        return Json.object(
                "node_id", self.value(),
                "servers",
                        local.describeServers().stream()
                                .map(server -> server.put("node_id", self.value()))
                                .toList(),
                "tools", local.list().stream().map(ServerTool::describe).toList());
    }
}
