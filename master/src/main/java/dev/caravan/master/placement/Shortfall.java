package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.InstanceOptions;
import java.util.ArrayList;
import java.util.List;

/** Says why a model does not fit, node by node. */
final class Shortfall {
    private Shortfall() {}

    /** What each node would need if the model were shared out by free memory. The first drives. */
    static String explain(
            ModelCard model, Sharding sharding, InstanceOptions options, MemoryModel memory, List<Candidate> nodes) {
        long shared = sharding == Sharding.TENSOR
                ? memory.divisibleBytes()
                : memory.stageBytes(0, model.layerCount(), false) - memory.stageBytes(0, 0, false);
        double free = nodes.stream().mapToDouble(Shortfall::room).sum();
        List<String> lines = new ArrayList<>();
        for (int i = 0; i < nodes.size(); i++) {
            Candidate node = nodes.get(i);
            double part = room(node) / free;
            long own = sharding == Sharding.TENSOR ? memory.rankOverhead(i == 0) : memory.stageBytes(0, 0, i == 0);
            lines.add(ofMemory(node, own + (long) ((double) shared * part)));
            long disk = memory.rankDiskBytes(part, i == 0);
            if (disk > node.freeDisk() && !(nodes.size() == 1 && node.holdsFile())) {
                lines.add(ofDisk(node, disk));
            }
        }
        return "%s does not fit on %s with a context of %d tokens%s: %s."
                .formatted(
                        model.id(),
                        nodes.size() == 1 ? "one node" : nodes.size() + " nodes",
                        options.contextLength(),
                        nodes.size() == 1 ? "" : ", however it is cut",
                        String.join("; ", lines));
    }

    static String ofMemory(Candidate node, long bytes) {
        return ofMemory(node.name(), bytes, node.freeBytes())
                + (node.hostBytes() > 0 ? ", and %s for experts".formatted(ByteSizes.format(node.hostBytes())) : "");
    }

    static String ofMemory(String node, long bytes, long free) {
        return "%s needs %s and has %s free".formatted(node, ByteSizes.format(bytes), ByteSizes.format(free));
    }

    static String ofDisk(Candidate node, long bytes) {
        return "%s needs %s of disk and has %s free"
                .formatted(node.name(), ByteSizes.format(bytes), ByteSizes.format(node.freeDisk()));
    }

    private static double room(Candidate node) {
        return (double) (node.freeBytes() + node.hostBytes()) + 1;
    }
}
