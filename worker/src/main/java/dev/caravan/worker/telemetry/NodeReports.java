package dev.caravan.worker.telemetry;

import dev.caravan.proto.telemetry.AchievedSpeeds;
import dev.caravan.proto.telemetry.NodeReport;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.shared.telemetry.NodeTelemetry.DownloadProgress;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import dev.caravan.worker.transfer.Shards;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** Telemetry to and from its wire form. */
final class NodeReports {
    private NodeReports() {}

    static NodeReport encode(NodeId node, NodeTelemetry telemetry) {
        NodeReport.Builder report = NodeReport.newBuilder()
                .setNodeId(node.value())
                .setRamTotal(telemetry.ramTotal())
                .setRamAvailable(telemetry.ramAvailable())
                .setDiskTotal(telemetry.diskTotal())
                .setDiskAvailable(telemetry.diskAvailable())
                .setCpuLoad(telemetry.cpuLoad())
                .setAchieved(encode(telemetry.achieved()))
                .addAllWarnings(telemetry.warnings())
                .setSentEpochMillis(System.currentTimeMillis());
        telemetry.links().keySet().stream()
                .filter(telemetry::cannotReach)
                .forEach(other -> report.addUnreachable(other.value()));
        telemetry
                .links()
                .forEach((other, links) -> links.forEach(link -> report.addLinksBuilder()
                        .setNodeId(other.value())
                        .setAddress(link.address())
                        .setRoundTripSeconds(link.roundTripSeconds())
                        .setBytesPerSecond(link.bytesPerSecond())));
        telemetry.downloads().forEach(download -> report.addDownloads(encode(download)));
        telemetry
                .lastUsed()
                .forEach((instance, time) -> report.putLastUsedEpochMillis(instance.value(), time.toEpochMilli()));
        telemetry.modelProblems().forEach((model, problem) -> report.putModelProblems(model.value(), problem));
        return report.build();
    }

    private static NodeReport.Progress encode(DownloadProgress download) {
        return NodeReport.Progress.newBuilder()
                .setModelId(download.model().value())
                .setShard(Shards.encode(download.shard()))
                .setTotalBytes(download.totalBytes())
                .setDoneBytes(download.doneBytes())
                .setBytesPerSecond(download.bytesPerSecond())
                .build();
    }

    private static AchievedSpeeds encode(Achieved achieved) {
        AchievedSpeeds.Builder wire = AchievedSpeeds.newBuilder().setDevice(encode(achieved.device()));
        achieved.byModel().forEach((key, rates) -> wire.putByModel(key, encode(rates)));
        achieved.exchanges()
                .forEach((node, exchange) -> wire.putExchanges(
                        node.value(),
                        AchievedSpeeds.Exchange.newBuilder()
                                .setAddress(exchange.address())
                                .setSeconds(exchange.seconds())
                                .setRanks(exchange.ranks())
                                .setRowBytes(exchange.rowBytes())
                                .build()));
        return wire.build();
    }

    private static AchievedSpeeds.Rates encode(Achieved.Rates rates) {
        return AchievedSpeeds.Rates.newBuilder()
                .setDecode(rates.decode())
                .setPrompt(rates.prompt())
                .build();
    }

    /** Its times are moved to this machine's clock. */
    static NodeTelemetry decode(NodeReport report) {
        Map<NodeId, List<Link>> links = new HashMap<>();
        report.getUnreachableList().forEach(other -> links.put(new NodeId(other), new ArrayList<>()));
        report.getLinksList()
                .forEach(link -> links.computeIfAbsent(new NodeId(link.getNodeId()), _ -> new ArrayList<>())
                        .add(new Link(link.getAddress(), link.getRoundTripSeconds(), link.getBytesPerSecond())));
        long skew = System.currentTimeMillis() - report.getSentEpochMillis();
        return new NodeTelemetry(
                report.getRamTotal(),
                report.getRamAvailable(),
                report.getDiskTotal(),
                report.getDiskAvailable(),
                report.getCpuLoad(),
                links,
                report.getDownloadsList().stream().map(NodeReports::decode).toList(),
                report.getLastUsedEpochMillisMap().entrySet().stream()
                        .collect(Collectors.toMap(
                                use -> new InstanceId(use.getKey()),
                                use -> Instant.ofEpochMilli(use.getValue() + skew))),
                report.getModelProblemsMap().entrySet().stream()
                        .collect(Collectors.toMap(problem -> new ModelId(problem.getKey()), Map.Entry::getValue)),
                decode(report.getAchieved()),
                List.copyOf(report.getWarningsList()));
    }

    private static Achieved decode(AchievedSpeeds wire) {
        Map<NodeId, Achieved.Exchange> exchanges = new HashMap<>();
        wire.getExchangesMap()
                .forEach((node, exchange) -> exchanges.put(
                        new NodeId(node),
                        new Achieved.Exchange(
                                exchange.getAddress(),
                                exchange.getSeconds(),
                                exchange.getRanks(),
                                exchange.getRowBytes())));
        return new Achieved(
                decode(wire.getDevice()),
                wire.getByModelMap().entrySet().stream()
                        .collect(Collectors.toMap(Map.Entry::getKey, model -> decode(model.getValue()))),
                exchanges);
    }

    private static Achieved.Rates decode(AchievedSpeeds.Rates wire) {
        return new Achieved.Rates(wire.getDecode(), wire.getPrompt());
    }

    private static DownloadProgress decode(NodeReport.Progress progress) {
        return new DownloadProgress(
                new ModelId(progress.getModelId()),
                Shards.decode(progress.getShard()),
                progress.getTotalBytes(),
                progress.getDoneBytes(),
                progress.getBytesPerSecond());
    }
}
