package dev.caravan.deploy.doctor;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.HttpSettings;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.NodeWarnings;
import dev.caravan.master.membership.NetworkSettings;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.network.Ports;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.Endpoint;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** Checks the running node, its links and the peers that were named, or the ports if no node runs. */
public final class ClusterChecks {
    private static final int CONNECT_MILLIS = 2000;

    private final List<Finding> findings = new ArrayList<>();
    private JsonNode state = Json.object();

    public ClusterChecks(NodeClient node, List<Endpoint> peers, boolean measureLinks) {
        try {
            if (measureLinks) {
                node.call("POST", "/topology/measure", Json.object());
            }
            state = node.get("/state");
            checkCluster(node);
        } catch (CaravanException e) {
            findings.add(
                    e.failure() == Failure.UNAVAILABLE
                            ? Finding.note("Node", e.getMessage())
                            : Finding.fault("Node", e.getMessage()));
            checkPort(HttpSettings.DEFAULT_PORT, "--api-port");
            checkPort(NetworkSettings.DEFAULT_PORT, "--cluster-port");
        }
        peers.forEach(peer -> findings.add(checkPeer(peer, Platform.current())));
    }

    public List<Finding> findings() {
        return findings;
    }

    /** Empty if no node answered. */
    JsonNode state() {
        return state;
    }

    private void checkCluster(NodeClient node) {
        String self = node.get("/node_id").asText();
        JsonNode nodes = state.path("nodeIdentities");
        findings.add(Finding.ok("Node", nodes.path(self).path("friendlyName").asText() + " answers at " + node.url()));
        if (nodes.size() > 1) {
            findings.add(Finding.ok("Discovery", nodes.size() + " nodes have found each other."));
        } else if (nodes.path(self).at("/addresses/0").asText().equals("127.0.0.1")) {
            findings.add(
                    Finding.note(
                            "Discovery",
                            "This node is alone, and listens only on loopback. Start it with --lan to let other machines join."));
        } else {
            findings.add(Finding.note(
                    "Discovery",
                    "This node is alone. The others need the same --cluster and key; where multicast is blocked, give them --peer."
                            + Platform.current()
                                    .adviceOnService()
                                    .map(advice -> " " + advice)
                                    .orElse("")));
        }
        nodes.propertyStream()
                .filter(other -> !other.getKey().equals(self))
                .forEach(other -> checkLinks(
                        "Link to " + other.getValue().path("friendlyName").asText(),
                        state.at("/topology/connections").path(self).path(other.getKey())));
        NodeWarnings.in(state).forEach(warning -> findings.add(Finding.note("Warning", warning)));
    }

    private void checkLinks(String check, JsonNode links) {
        if (links.isEmpty()) {
            findings.add(
                    Finding.fault(
                            check,
                            "It is a member, but no data has reached it yet. If that lasts, let Java through its firewall on every port."));
        }
        links.forEach(link -> findings.add(Finding.ok(
                check,
                String.format(
                        Locale.ROOT,
                        "%.2f ms, %s/s, at %s",
                        link.path("roundTripMs").asDouble(),
                        ByteSizes.format(link.path("bytesPerSecond").asLong()),
                        link.path("address").asText()))));
    }

    private void checkPort(int port, String flag) {
        findings.add(
                Ports.isTaken(port)
                        ? Finding.note(
                                "Port " + port,
                                "It is in use, so a node takes the next free one. Choose with " + flag + ".")
                        : Finding.ok("Port " + port, "It is free."));
    }

    private static Finding checkPeer(Endpoint peer, Platform platform) {
        try (Socket socket = new Socket()) {
            socket.connect(new InetSocketAddress(peer.host(), peer.port()), CONNECT_MILLIS);
            return Finding.ok("Peer " + peer, "It accepts connections.");
        } catch (IOException e) {
            return Finding.fault(
                    "Peer " + peer,
                    "Nothing answers (%s). %s"
                            .formatted(
                                    e.getMessage(),
                                    platform.adviceOnUnreachable(String.valueOf(e.getMessage()))
                                            .orElse("Start that node with --lan, and let Java through its firewall.")));
        }
    }
}
