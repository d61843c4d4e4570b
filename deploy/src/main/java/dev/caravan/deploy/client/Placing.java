package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.RunnerStatus;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Places a model and follows it until it can serve. */
public final class Placing {
    private static final int FAILURES_TO_GIVE_UP = 3;

    private Placing() {}

    /** {@code progress} is told, in a line, where things stand whenever that changes. */
    public static InstanceView placeAndWait(NodeClient node, ObjectNode request, Consumer<String> progress) {
        return awaitPlaced(node, node.call("POST", "/place_instance", request), progress);
    }

    /** {@code placed} is the node's answer to the request for it. */
    public static InstanceView awaitPlaced(NodeClient node, JsonNode placed, Consumer<String> progress) {
        String id = placed.path("instance_id").asText();
        AtomicReference<@Nullable InstanceView> latest = new AtomicReference<>();
        AtomicInteger failures = new AtomicInteger();
        node.stream("GET", "/watch", null, event -> {
            InstanceView now = InstanceView.allIn(event.path("state")).stream()
                    .filter(view -> view.id().equals(id))
                    .findFirst()
                    .orElseThrow(() -> new CaravanException(Failure.NOT_FOUND, "The instance was deleted."));
            InstanceView before = latest.getAndSet(now);
            if (now.parts().isEmpty()) {
                throw new CaravanException(
                        Failure.DOES_NOT_FIT,
                        now.instance().path("waitingReason").asText());
            }
            if (errorOf(now).isPresent()
                    && (before == null || errorOf(before).isEmpty())
                    && failures.incrementAndGet() >= FAILURES_TO_GIVE_UP) {
                node.call("DELETE", "/instance/" + id, Json.object());
                throw new CaravanException(Failure.INTERNAL, errorOf(now).orElseThrow());
            }
            progress.accept(downloads(event.path("state")).orElse(phasesOf(now)));
            return !now.isReady();
        });
        return Objects.requireNonNull(latest.get());
    }

    /** Has the model loaded on demand, as a request for it would, so that it makes way for others later. */
    public static void loadAndWait(NodeClient node, String model, Consumer<String> progress)
            throws InterruptedException {
        FutureTask<JsonNode> load =
                new FutureTask<>(() -> node.call("POST", "/api/generate", Json.object("model", model)));
        Thread.startVirtualThread(load);
        while (true) {
            try {
                load.get(1, TimeUnit.SECONDS);
                return;
            } catch (ExecutionException e) {
                throw e.getCause() instanceof CaravanException refusal
                        ? refusal
                        : new CaravanException(Failure.UNAVAILABLE, "The node hung up while the model was loading.", e);
            } catch (TimeoutException loading) {
                progress.accept(progressOf(node, model));
            }
        }
    }

    private static String progressOf(NodeClient node, String model) {
        try {
            JsonNode state = node.get("/state");
            return InstanceView.allIn(state).stream()
                    .filter(view -> view.model().equals(model) && !view.isReady())
                    .findFirst()
                    .map(view -> downloads(state).orElse(phasesOf(view)))
                    .or(() -> node.status()
                            .path("waiting")
                            .valueStream()
                            .filter(request -> request.path("model").asText().equals(model))
                            .map(request -> request.path("waiting_for").asText())
                            .findFirst())
                    .orElse("");
        } catch (CaravanException limited) {
            // A rate limit on these looks is no reason to give up the load.
            return "";
        }
    }

    private static String phasesOf(InstanceView instance) {
        return instance.parts().stream()
                .map(part -> part.node() + ": " + part.phaseInWords().toLowerCase(Locale.ROOT))
                .collect(Collectors.joining(", "));
    }

    /** How far the cluster's running downloads have come, if it has any. */
    public static Optional<String> downloads(JsonNode state) {
        List<JsonNode> running = state.path("downloads").findValues("downloadProgress");
        long done = running.stream()
                .mapToLong(progress -> progress.at("/downloaded/inBytes").asLong())
                .sum();
        long total = running.stream()
                .mapToLong(progress -> progress.at("/total/inBytes").asLong())
                .sum();
        long speed = running.stream()
                .mapToLong(progress -> progress.path("speed").asLong())
                .sum();
        return total == 0
                ? Optional.empty()
                : Optional.of("%d%% of %s, at %s/s"
                        .formatted(100 * done / total, ByteSizes.format(total), ByteSizes.format(speed)));
    }

    private static Optional<String> errorOf(InstanceView view) {
        return RunnerStatus.causeAmong(view.parts().stream().map(InstanceView.Part::status));
    }
}
