package dev.caravan.shared.state;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Sharding;
import java.time.Duration;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * How a model is loaded when a request names it, and when it is unloaded.
 *
 * @param nodes the nodes to choose among; empty for all
 * @param options a context length of 0 lets it grow with the prompts. The draft is in {@link ModelSettings}
 * @param keepAlive how long it stays once it is idle; null leaves that to the node
 */
public record LoadSettings(
        Sharding sharding,
        int minNodes,
        Set<NodeId> nodes,
        InstanceOptions options,
        @Nullable Duration keepAlive) {
    public static final LoadSettings DEFAULT =
            new LoadSettings(Sharding.PIPELINE, 1, Set.of(), InstanceOptions.withContext(0), null);
}
