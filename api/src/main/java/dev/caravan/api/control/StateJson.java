package dev.caravan.api.control;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.Absence;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The replicated state, joined with live telemetry. */
final class StateJson {
    private StateJson() {}

    static ObjectNode of(ClusterState state, Map<NodeId, NodeTelemetry> latest, Map<NodeId, Absence> absences) {
        Map<NodeId, NodeTelemetry> live = new HashMap<>(latest);
        live.keySet().retainAll(state.nodes().keySet());
        Map<RunnerId, RunnerStatus> runners = state.instances().values().stream()
                .flatMap(instance -> instance.assignments().stream())
                .collect(Collectors.toMap(Assignment::runner, held -> state.statusOf(held.runner())));
        Map<NodeId, Long> offers = new FreeMemory(state).offers();
        return Json.object(
                "instances",
                ControlJson.byId(state.instances(), ControlJson::instance),
                "runners",
                ControlJson.byId(runners, StateJson::runner),
                "downloads",
                ControlJson.byId(state.nodes(), node -> downloads(state, node.id(), live.get(node.id()))),
                "topology",
                Json.object(
                        "nodes",
                        state.nodes().keySet().stream()
                                .map(NodeId::value)
                                .sorted()
                                .toList(),
                        "connections",
                        ControlJson.byId(live, node -> ControlJson.byId(node.links(), StateJson::links))),
                "nodeIdentities",
                ControlJson.byId(state.nodes(), node -> identity(node, offers.getOrDefault(node.id(), 0L))),
                "nodeMemory",
                ControlJson.byId(
                        live,
                        node -> Json.object(
                                "ramTotal",
                                ControlJson.size(node.ramTotal()),
                                "ramAvailable",
                                ControlJson.size(node.ramAvailable()))),
                "nodeDisk",
                ControlJson.byId(
                        live,
                        node -> Json.object(
                                "total",
                                ControlJson.size(node.diskTotal()),
                                "available",
                                ControlJson.size(node.diskAvailable()))),
                "nodeSystem",
                ControlJson.byId(
                        live,
                        node -> Json.object(
                                "cpuLoad",
                                node.cpuLoad(),
                                "modelProblems",
                                ControlJson.byId(node.modelProblems(), Json::of),
                                "warnings",
                                node.warnings(),
                                "achievedDecodeBytesPerSecond",
                                node.achieved().device().decode(),
                                "achievedPromptBytesPerSecond",
                                node.achieved().device().prompt())),
                "absentNodes",
                absent(state, absences),
                "lastEventAppliedIdx",
                state.index(),
                "masterNodeId",
                state.master() == null ? null : state.master().value());
    }

    private static ObjectNode absent(ClusterState state, Map<NodeId, Absence> absences) {
        ObjectNode absent = Json.object();
        new TreeMap<>(absences)
                .forEach((node, absence) -> absent.set(
                        node.value(),
                        Json.object(
                                "friendlyName",
                                absence.name(),
                                "since",
                                absence.since().toString(),
                                "awaitedBy",
                                state.instances().values().stream()
                                        .filter(instance -> awaits(instance, node))
                                        .map(instance -> instance.id().value())
                                        .sorted()
                                        .toList())));
        return absent;
    }

    private static boolean awaits(Instance instance, NodeId node) {
        return Stream.of(
                        instance.assignments(),
                        instance.displacement().home(),
                        instance.displacement().parked())
                .flatMap(List::stream)
                .anyMatch(held -> held.node().equals(node));
    }

    private static ObjectNode identity(NodeInfo node, long offeredBytes) {
        NodeInfo.Hardware hardware = node.hardware();
        ObjectNode refused = Json.object();
        new TreeMap<>(hardware.refusedShardings())
                .forEach((sharding, reason) -> refused.put(ControlJson.name(sharding), reason));
        return Json.object(
                "friendlyName",
                node.name(),
                "modelId",
                hardware.machineModel(),
                "chipId",
                hardware.chip(),
                "device",
                hardware.device(),
                "version",
                node.version(),
                "addresses",
                node.addresses(),
                "apiPort",
                node.apiPort(),
                "usableMemory",
                ControlJson.size(offeredBytes),
                "expertMemory",
                ControlJson.size(hardware.pools().host().bytes()),
                "decodeBytesPerSecond",
                hardware.decodeBytesPerSecond(),
                "promptBytesPerSecond",
                hardware.promptBytesPerSecond(),
                "refusedShardings",
                refused,
                "warnings",
                hardware.warnings());
    }

    private static ObjectNode runner(RunnerStatus status) {
        String tag = switch (status.phase()) {
            case IDLE -> "RunnerIdle";
            case LOADING -> "RunnerLoading";
            case CONNECTING -> "RunnerConnecting";
            case WARMING_UP -> "RunnerWarmingUp";
            case READY -> "RunnerReady";
            case FAILED -> "RunnerFailed";
        };
        return Json.object(
                tag,
                status.phase() == RunnerStatus.Phase.FAILED
                        ? Json.object("errorMessage", status.error(), "linkLost", status.linkLost())
                        : Json.object());
    }

    private static JsonNode links(List<NodeTelemetry.Link> links) {
        return Json.of(links.stream()
                .map(link -> Json.object(
                        "address",
                        link.address(),
                        "roundTripMs",
                        link.roundTripSeconds() * 1000,
                        "bytesPerSecond",
                        link.bytesPerSecond()))
                .toList());
    }

    /** A file that the node has of its own shows as a completed download, which is what scripts wait for. */
    private static JsonNode downloads(ClusterState state, NodeId node, @Nullable NodeTelemetry telemetry) {
        ArrayNode entries = Json.array();
        for (KnownModel model : new TreeMap<>(state.models()).values()) {
            ModelCard card = model.card();
            Map<Shard, Download> byShard = new LinkedHashMap<>();
            if (model.holders().contains(node)) {
                Shard whole = new Shard.Pipeline(0, 1, 0, card.layerCount());
                byShard.put(whole, new Download(node, card.id(), whole, Download.Phase.COMPLETED, null));
            }
            state.downloads().stream()
                    .filter(download ->
                            download.node().equals(node) && download.model().equals(card.id()))
                    .forEach(download -> byShard.put(download.shard(), download));
            // A shard that is fetched for an instance is in the state only once it is complete.
            Optional.ofNullable(telemetry).stream()
                    .flatMap(live -> live.downloads().stream())
                    .filter(running -> running.model().equals(card.id()))
                    .forEach(running -> byShard.putIfAbsent(
                            running.shard(),
                            new Download(node, card.id(), running.shard(), Download.Phase.ONGOING, null)));
            byShard.values().forEach(download -> entries.add(download(card, download, telemetry)));
        }
        return entries;
    }

    private static ObjectNode download(ModelCard card, Download download, @Nullable NodeTelemetry telemetry) {
        ObjectNode fields = Json.object(
                "nodeId", download.node().value(), "shardMetadata", ControlJson.shard(card, download.shard()));
        NodeTelemetry.DownloadProgress progress = Optional.ofNullable(telemetry).stream()
                .flatMap(node -> node.downloads().stream())
                .filter(entry ->
                        entry.model().equals(card.id()) && entry.shard().equals(download.shard()))
                .findFirst()
                .orElse(new NodeTelemetry.DownloadProgress(card.id(), download.shard(), 0, 0, 0));
        return switch (download.phase()) {
            case PENDING -> Json.object("DownloadPending", fields);
            case COMPLETED ->
                Json.object(
                        "DownloadCompleted",
                        fields.put("readOnly", false).set("total", ControlJson.size(card.storageBytes())));
            case FAILED ->
                Json.object(
                        "DownloadFailed", fields.put("errorMessage", Objects.requireNonNullElse(download.error(), "")));
            case ONGOING ->
                Json.object(
                        "DownloadOngoing",
                        fields.set(
                                "downloadProgress",
                                Json.object(
                                        "total",
                                        ControlJson.size(progress.totalBytes()),
                                        "downloaded",
                                        ControlJson.size(progress.doneBytes()),
                                        "speed",
                                        progress.bytesPerSecond(),
                                        "etaMs",
                                        progress.bytesPerSecond() > 0
                                                ? (long) (1000
                                                        * (double) (progress.totalBytes() - progress.doneBytes())
                                                        / progress.bytesPerSecond())
                                                : 0L)));
        };
    }
}
