package dev.caravan.shared.port;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.Map;

/** The latest measurements from every live node. */
public interface Telemetry {
    Map<NodeId, NodeTelemetry> latest();

    /** The address at which this node best reaches another. */
    String addressOf(NodeId node);

    /** Notes that this node is sending the instance a request. Cheap enough to call for each one. */
    default void recordUse(InstanceId instance) {}

    /** Measures every link from this node now, and returns when {@link #latest} shows the results. */
    default void measureLinks() throws InterruptedException {}
}
