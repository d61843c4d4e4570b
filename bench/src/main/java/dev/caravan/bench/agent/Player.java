package dev.caravan.bench.agent;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.bench.client.Server;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Sends one session's requests to one server, and adds up what they cost there. */
final class Player {
    /** Every answer is this one token. A random model may write half a character, which llama-server fails on. */
    private static final String PLAIN_TOKEN = "13";

    /** {@code needed} is what a perfect cache would have read. */
    record Cost(String kind, double seconds, int read, int needed) {}

    private final Server server;
    private final String model;
    private final PerfectCache perfect = new PerfectCache();
    private final List<Cost> costs = new ArrayList<>();

    Player(Server server, String model) {
        this.server = server;
        this.model = model;
    }

    List<Cost> costs() {
        return costs;
    }

    void play(Session.Request request) throws IOException, InterruptedException {
        Map<String, Object> body = new HashMap<>(request.body());
        body.putAll(Map.of("model", model, "max_tokens", 1, "logit_bias", Map.of(PLAIN_TOKEN, 100)));
        Server connected = server.withNewConnection();
        long sent = System.nanoTime();
        JsonNode usage = connected.call("POST", "/v1/chat/completions", body).path("usage");
        double seconds = (double) (System.nanoTime() - sent) / 1e9;
        int read = usage.path("prompt_tokens").asInt()
                - usage.at("/prompt_tokens_details/cached_tokens").asInt();
        costs.add(new Cost(request.kind(), seconds, read, perfect.read(tokensOf(body))));
    }

    /** As this server makes them, with the tools left in whatever may be called. */
    private int[] tokensOf(Map<String, Object> request) throws IOException, InterruptedException {
        request.remove("tool_choice");
        String prompt = server.withNewConnection()
                .call("POST", "/apply-template", request)
                .path("prompt")
                .asText();
        return server.withNewConnection()
                .call("POST", "/tokenize", Map.of("model", model, "content", prompt, "add_special", true))
                .path("tokens")
                .valueStream()
                .mapToInt(JsonNode::asInt)
                .toArray();
    }
}
