package dev.caravan.api.generation;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ArrayNode;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Json;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Peers;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;

/** The requests for a model that this node has taken, which any node can list and cancel. */
public final class LiveRequests {
    private static final String LIST = "requests.list";
    private static final String CANCEL = "requests.cancel";

    private final Peers peers;
    private final RequestObserver observer;
    private final Set<LiveRequest> live = ConcurrentHashMap.newKeySet();
    private volatile boolean draining;

    public LiveRequests(NodeId self, Peers peers, BiConsumer<ModelId, GenerationEvent.Usage> onFinished) {
        this(self, peers, outcome -> onFinished.accept(outcome.model(), outcome.usage()));
    }

    public LiveRequests(NodeId self, Peers peers, RequestObserver observer) {
        this.peers = peers;
        this.observer = observer;
        peers.answer(
                LIST,
                _ -> Optional.of(Json.of(live.stream()
                                .map(request -> request.describe(self))
                                .toList())
                        .toString()
                        .getBytes(UTF_8)));
        peers.answer(CANCEL, id -> {
            List<LiveRequest> matches = live.stream()
                    .filter(request -> new String(id, UTF_8).endsWith(request.id))
                    .toList();
            matches.forEach(request -> request.cancellation.cancel());
            return matches.isEmpty() ? Optional.empty() : Optional.of(id);
        });
    }

    /** Those of every node. */
    public ArrayNode list() {
        ArrayNode all = Json.array();
        peers.askAll(LIST, new byte[0])
                .join()
                .forEach(answer -> Json.parse(answer, "A node's requests").forEach(all::add));
        return all;
    }

    /** Takes a request's id with any dialect's prefix, and returns whether any node had it. */
    public boolean cancel(String id) {
        return !peers.askAll(CANCEL, id.getBytes(UTF_8)).join().isEmpty();
    }

    public int count() {
        return live.size();
    }

    /** This node's requests for a model that a driver has begun, or else those that wait for one. */
    public long count(ModelId model, boolean running) {
        return live.stream()
                .filter(request -> request.model.equals(model)
                        && request.phase != LiveRequest.Phase.UPSTREAM
                        && request.isWaiting() != running)
                .count();
    }

    /** Work that another server does. It gives the usage that the server reported, or nothing if that refused. */
    public interface Relayed {
        Optional<GenerationEvent.Usage> run() throws InterruptedException;
    }

    /** Lists and counts a request while an upstream answers it. */
    public void relay(Caller caller, ModelId upstream, Relayed work) throws InterruptedException {
        LiveRequest request = add(caller, upstream, WaitClock.SYSTEM, LiveRequest.Phase.UPSTREAM);
        try {
            work.run().ifPresent(usage -> {
                request.promptTokens = usage.promptTokens();
                request.cachedTokens = usage.cachedTokens();
                request.answerTokens.set(usage.answerTokens());
                request.ending = GenerationEvent.Reason.STOP;
            });
        } finally {
            remove(request);
        }
    }

    public boolean isDraining() {
        return draining;
    }

    /** Refuses new generations, and waits for those that have begun. */
    public void drain(Duration longest) throws InterruptedException {
        draining = true;
        for (Instant deadline = Instant.now().plus(longest);
                !live.isEmpty() && Instant.now().isBefore(deadline); ) {
            Thread.sleep(Duration.ofMillis(50));
        }
    }

    LiveRequest add(Caller caller, ModelId model, WaitClock clock) {
        LiveRequest request = add(caller, model, clock, LiveRequest.Phase.LOADING);
        observer.arrived(model);
        return request;
    }

    private LiveRequest add(Caller caller, ModelId model, WaitClock clock, LiveRequest.Phase phase) {
        if (draining) {
            throw new ApiError(503, "draining", "This node is shutting down. Use another.");
        }
        LiveRequest request = new LiveRequest(caller, model, clock, observer);
        request.phase = phase;
        live.add(request);
        return request;
    }

    void remove(LiveRequest request) {
        live.remove(request);
        observer.ended(request.outcome());
    }

    /** Those of the requests that it has not begun. */
    long tokensOnTheirWayTo(InstanceId instance) {
        return live.stream()
                .filter(request -> instance.equals(request.instance) && request.phase == LiveRequest.Phase.QUEUED)
                .mapToLong(request -> request.expectedTokens)
                .sum();
    }

    long countOn(InstanceId instance) {
        return live.stream()
                .filter(request -> instance.equals(request.instance))
                .count();
    }
}
