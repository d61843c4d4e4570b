package dev.caravan.api.control;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.Router;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Telemetry;

/** Measures this node's links on request. */
public record LinkRoutes(Cluster cluster, Telemetry telemetry) {
    public void addTo(Router router) {
        router.add("POST", "/topology/measure", Access.ADMIN, exchange -> {
            telemetry.measureLinks();
            exchange.reply(StateJson.of(cluster.state(), telemetry.latest(), cluster.absences())
                    .path("topology"));
        });
    }
}
