package dev.caravan.deploy.doctor;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.node.ErrorLog;
import dev.caravan.deploy.node.Home;
import dev.caravan.deploy.node.UpstreamKeys;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.proof.Proof;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Function;
import java.util.stream.Stream;

/** One file for a bug report. It is made of chosen fields only, and any key that strays into a message is blotted out. */
public final class BugReport {
    private static final int VERSION = 1;
    private static final int SHORTEST_SECRET = 4;

    private BugReport() {}

    public static void write(Path file, MachineChecks machine, ClusterChecks cluster, Path home, List<String> otherKeys)
            throws IOException {
        JsonNode state = cluster.state();
        ObjectNode report = Json.object(
                "version", VERSION,
                "time", Instant.now().toString(),
                "software", software(),
                "device",
                        machine.hardware()
                                .map(hardware -> (JsonNode) new ObjectMapper().valueToTree(hardware))
                                .orElse(null),
                "checks",
                        Stream.concat(machine.findings().stream(), cluster.findings().stream())
                                .map(Finding::json)
                                .toList(),
                "selfTest", machine.proofs().stream().map(BugReport::proof).toList(),
                "nodes", state.get("nodeIdentities"),
                "load", state.get("nodeSystem"),
                "links", state.path("topology").get("connections"),
                "instances",
                        InstanceView.allIn(state).stream()
                                .map(BugReport::instance)
                                .toList(),
                "lastErrors", ErrorLog.read(home));
        String text = report.toPrettyString();
        for (String secret : secrets(home, otherKeys)) {
            String quoted = Json.of(secret).toString();
            text = text.replace(quoted.substring(1, quoted.length() - 1), "[key]");
        }
        try {
            Files.writeString(file, text + "\n");
        } catch (IOException e) {
            throw new CaravanException(Failure.INTERNAL, "Could not write the report to %s: %s".formatted(file, e), e);
        }
    }

    private static JsonNode software() {
        String[] libraries = Objects.requireNonNullElse(
                new File(System.getProperty("caravan.natives", "natives")).list(), new String[0]);
        return Json.object(
                "caravan",
                Build.VERSION,
                "java",
                Runtime.version() + " " + System.getProperty("java.vendor"),
                "system",
                String.join(
                        " ",
                        System.getProperty("os.name"),
                        System.getProperty("os.version"),
                        System.getProperty("os.arch")),
                "libraries",
                Stream.of(libraries).sorted().toList());
    }

    private static JsonNode proof(Proof.Outcome outcome) {
        return Json.object(
                "architecture", outcome.proof().architecture(),
                "run", outcome.proof().way().toString(),
                "error", Double.isFinite(outcome.error()) ? outcome.error() : null,
                "fault", outcome.fault());
    }

    /** Without its options, among which a chat template may hold a prompt. */
    private static JsonNode instance(InstanceView view) {
        return Json.object(
                "model", view.model(),
                "waitingReason", view.instance().get("waitingReason"),
                "shards",
                        view.parts().stream()
                                .map(part -> Json.object(
                                        "node",
                                        part.node(),
                                        "holds",
                                        part.holds(),
                                        "phase",
                                        part.phase(),
                                        "error",
                                        part.error()))
                                .toList());
    }

    private static List<String> secrets(Path home, List<String> otherKeys) throws IOException {
        return Stream.of(
                        Home.secret(home, "cluster-key").stream(),
                        Home.secret(home, "api-key").stream(),
                        otherKeys.stream(),
                        UpstreamKeys.allIn(home).stream(),
                        System.getenv().entrySet().stream()
                                .filter(variable -> variable.getKey().matches("CARAVAN_.*KEY|HF_TOKEN"))
                                .map(Map.Entry::getValue))
                .flatMap(Function.identity())
                .filter(secret -> secret.length() >= SHORTEST_SECRET)
                .toList();
    }
}
