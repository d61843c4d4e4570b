package dev.caravan.api.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Json;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Peers;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;

/** Calls to another node's tools. A question between nodes must be brief, so the caller asks until there is a result. */
final class RemoteCalls {
    private static final String TOPIC = "tools.call";
    private static final long POLL_MILLIS = 1000;
    /** How long a result waits for a caller that may have died. */
    private static final long KEPT_SECONDS = 30;

    private static final int MAX_SILENCES = 3;

    private final Peers peers;
    private final NodeTools local;
    private final Map<String, RunningCall> running = new ConcurrentHashMap<>();

    RemoteCalls(NodeId self, Peers peers, NodeTools local) {
        this.peers = peers;
        this.local = local;
        peers.answer(
                TOPIC,
                bytes -> Optional.of(Json.parse(bytes, "A call"))
                        .filter(question -> question.path("node").asText().equals(self.value()))
                        .map(question -> answer(question).toString().getBytes(UTF_8)));
    }

    ToolResult call(String node, String tool, ToolCaller caller, JsonNode arguments)
            throws IOException, InterruptedException {
        ObjectNode poll = Json.object("node", node, "id", Exchange.newId());
        ObjectNode question = poll.deepCopy()
                .put("tool", tool)
                .put("key", caller.keyId())
                .put("tokens", caller.tokens())
                .set("arguments", arguments);
        try {
            for (int silences = 0; silences < MAX_SILENCES; question = poll) {
                Optional<JsonNode> answer =
                        ask(question).get().stream().findFirst().map(bytes -> Json.parse(bytes, "A result"));
                if (answer.isPresent() && answer.get().has("text")) {
                    return ToolResult.from(answer.get());
                }
                silences = answer.isPresent() ? 0 : silences + 1;
            }
            throw new IOException("The node that runs %s has left the cluster.".formatted(tool));
        } catch (ExecutionException e) {
            throw new IOException("The node that runs %s cannot be reached.".formatted(tool), e);
        } finally {
            var _ = ask(poll.put("forget", true));
        }
    }

    private CompletableFuture<List<byte[]>> ask(JsonNode question) {
        return peers.askAll(TOPIC, question.toString().getBytes(UTF_8));
    }

    private JsonNode answer(JsonNode question) {
        String id = question.path("id").asText();
        if (question.has("forget")) {
            Optional.ofNullable(running.remove(id)).ifPresent(RunningCall::cancel);
            return Json.object();
        }
        local.list().stream()
                .filter(tool -> tool.name().equals(question.path("tool").asText()))
                .findFirst()
                .map(tool -> tool.calledBy(new ToolCaller(
                        question.path("key").asText(), question.path("tokens").asInt())))
                .ifPresent(tool -> start(id, tool, question.path("arguments")));
        RunningCall call = running.get(id);
        return call == null
                ? ToolResult.failure("The tool is no longer on its node.").toJson()
                : call.result()
                        .thenApply(ToolResult::toJson)
                        .completeOnTimeout(Json.object(), POLL_MILLIS, TimeUnit.MILLISECONDS)
                        .join();
    }

    private void start(String id, ServerTool tool, JsonNode arguments) {
        RunningCall call = new RunningCall(tool, arguments.toString(), tool.timeout());
        running.put(id, call);
        var _ = call.result()
                .thenRunAsync(
                        () -> running.remove(id), CompletableFuture.delayedExecutor(KEPT_SECONDS, TimeUnit.SECONDS));
    }
}
