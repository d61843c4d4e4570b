package dev.caravan.shared.telemetry;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Shard;
import java.time.Instant;
import java.util.List;
import java.util.Map;

/**
 * One node's live figures.
 *
 * @param cpuLoad from 0 to 1
 * @param links to each other node, fastest first; none to one that was tried and cannot be reached
 * @param lastUsed when this node last sent each instance a request
 * @param modelProblems why a file in its models folder is not a model
 * @param warnings what is wrong with it for now
 */
public record NodeTelemetry(
        long ramTotal,
        long ramAvailable,
        long diskTotal,
        long diskAvailable,
        double cpuLoad,
        Map<NodeId, List<Link>> links,
        List<DownloadProgress> downloads,
        Map<InstanceId, Instant> lastUsed,
        Map<ModelId, String> modelProblems,
        Achieved achieved,
        List<String> warnings) {
    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public NodeTelemetry(
            long ramTotal,
            long ramAvailable,
            long diskTotal,
            long diskAvailable,
            double cpuLoad,
            Map<NodeId, List<Link>> links,
            List<DownloadProgress> downloads,
            Map<InstanceId, Instant> lastUsed,
            Map<ModelId, String> modelProblems) {
        this(
                ramTotal,
                ramAvailable,
                diskTotal,
                diskAvailable,
                cpuLoad,
                links,
                downloads,
                lastUsed,
                modelProblems,
                Achieved.NOTHING,
                List.of());
    }

    public boolean cannotReach(NodeId other) {
        List<Link> paths = links.get(other);
        return paths != null && paths.isEmpty();
    }

    /** A working path to one of another node's addresses. */
    public record Link(String address, double roundTripSeconds, double bytesPerSecond) {
        private static final double TYPICAL_MESSAGE_BYTES = 256 << 10;

        /** Paths are compared by the time to carry a chunk of a prompt's activations. */
        public double typicalSeconds() {
            return roundTripSeconds / 2 + TYPICAL_MESSAGE_BYTES / bytesPerSecond;
        }
    }

    /** How far a running download has come. */
    public record DownloadProgress(
            ModelId model, Shard shard, long totalBytes, long doneBytes, double bytesPerSecond) {}
}
