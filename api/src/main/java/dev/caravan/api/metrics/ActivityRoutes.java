package dev.caravan.api.metrics;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.port.Peers;
import java.time.Duration;
import java.util.Optional;
import java.util.function.Supplier;

/** Shows the owner what all the nodes' requests are doing, and have done. */
final class ActivityRoutes {
    private static final String REPORT = "activity.report";
    private static final Duration REFRESH = Duration.ofSeconds(1);

    private final Peers peers;
    private final Supplier<ObjectNode> status;

    ActivityRoutes(Peers peers, UsageLedger ledger, Supplier<ObjectNode> status) {
        this.peers = peers;
        this.status = status;
        peers.answer(REPORT, _ -> Optional.of(ledger.report().toString().getBytes(UTF_8)));
    }

    void addTo(Router router) {
        router.add("GET", "/v1/activity", Access.ADMIN, exchange -> {
            if (!exchange.query().at("stream").flag(false)) {
                exchange.reply(activity());
                return;
            }
            EventStream stream = exchange.stream(
                    EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)));
            do {
                stream.send(activity());
            } while (!exchange.cancellation().await(REFRESH));
        });
    }

    private JsonNode activity() {
        return status.get()
                .setAll(UsageLedger.merge(peers.askAll(REPORT, new byte[0]).join().stream()
                        .map(report -> Json.parse(report, "A node's activity"))
                        .toList()));
    }
}
