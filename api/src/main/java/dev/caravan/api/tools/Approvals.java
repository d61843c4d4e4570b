package dev.caravan.api.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.hash.Hashing;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Peers;
import java.io.IOException;
import java.time.Duration;
import java.time.InstantSource;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/** Has an approved call run once, however often its approval is sent, and to whichever node. A repeat gets the same result. */
public final class Approvals {
    private static final String TOPIC = "approvals.claim";
    private static final int REMEMBERED = 10_000;
    /** Claims that are further apart than this are no race, and the older one stands. */
    private static final Duration RACE = Duration.ofSeconds(10);

    private static final Duration POLL = Duration.ofMillis(200);

    private record Claim(String claimant, long at) {}

    private final Peers peers;
    private final ExpiringStore results;
    private final Cache<String, Claim> claims =
            CacheBuilder.newBuilder().maximumSize(REMEMBERED).build();

    Approvals(NodeId self, Peers peers) {
        this.peers = peers;
        this.results = new ExpiringStore("approvals", peers, InstantSource.system());
        peers.answer(TOPIC, bytes -> {
            JsonNode asked = Json.parse(bytes, "A claim");
            Claim first = claims.asMap()
                    .computeIfAbsent(
                            asked.path("key").asText(),
                            _ -> new Claim(asked.path("claimant").asText(), System.nanoTime()));
            return Optional.of(Json.object(
                            "node",
                            self.value(),
                            "claimant",
                            first.claimant,
                            "old",
                            System.nanoTime() - first.at > RACE.toNanos())
                    .toString()
                    .getBytes(UTF_8));
        });
    }

    public ServerTool once(ToolCall call, ServerTool tool) {
        String key = Hashing.sha256()
                .hashUnencodedChars(Json.of(List.of(call.id(), call.name(), Json.objectIn(call.arguments())))
                        .toString())
                .toString();
        return new ServerTool(
                tool.definition(),
                tool.server(),
                tool.autoApproved(),
                tool.timeout(),
                arguments -> claim(key) ? run(key, tool, arguments) : awaitResult(key));
    }

    /** Every node notes the first claim that it hears. In a race, the node with the lowest id decides. */
    private boolean claim(String key) {
        String mine = Exchange.newId();
        return peers
                .askAll(
                        TOPIC,
                        Json.object("key", key, "claimant", mine).toString().getBytes(UTF_8))
                .join()
                .stream()
                .map(answer -> Json.parse(answer, "A claim"))
                .min(Comparator.<JsonNode, Boolean>comparing(
                                answer -> !answer.path("old").asBoolean())
                        .thenComparing(answer -> answer.path("node").asText()))
                .map(answer -> answer.path("claimant").asText().equals(mine))
                .orElse(true);
    }

    private ToolResult run(String key, ServerTool tool, Field arguments) throws IOException, InterruptedException {
        ToolResult result = ToolResult.failure(
                "The call was started by an earlier approval, and did not finish. It is not run again.");
        try {
            result = tool.action().call(arguments);
            return result;
        } finally {
            results.put(key, result.toJson());
        }
    }

    /** The call's time limit ends the wait. */
    private ToolResult awaitResult(String key) throws InterruptedException {
        for (; ; Thread.sleep(POLL)) {
            Optional<JsonNode> result = results.get(key);
            if (result.isPresent()) {
                return ToolResult.from(result.get());
            }
        }
    }
}
