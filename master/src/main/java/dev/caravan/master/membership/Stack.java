package dev.caravan.master.membership;

import org.jgroups.JChannel;
import org.jgroups.protocols.FD_ALL3;
import org.jgroups.protocols.FRAG2;
import org.jgroups.protocols.MERGE3;
import org.jgroups.protocols.PING;
import org.jgroups.protocols.UNICAST3;
import org.jgroups.protocols.VERIFY_SUSPECT2;
import org.jgroups.protocols.pbcast.GMS;
import org.jgroups.protocols.pbcast.NAKACK2;
import org.jgroups.protocols.pbcast.STABLE;

/** The JGroups protocols, and their tunables. */
final class Stack {
    /** A member that is silent for this long is suspected. One whose port has closed is suspected at once. */
    private static final int SILENCE_MILLIS = 5000;

    private static final int HEARTBEAT_MILLIS = 500;

    /** A suspect has between this and twice this to say that it is alive. */
    private static final int VERIFY_MILLIS = 200;

    /** How long a starting node listens for a cluster before it starts one. Two that both did so merge. */
    private static final int DISCOVERY_MILLIS = 1000;

    /** It asks this often in that time, since links come up meanwhile. */
    private static final int DISCOVERY_RUNS = 10;

    private static final int MERGE_MILLIS = 1200;

    /** A node that was away still counts the others as members, and waits half of this for them in a merge. */
    private static final int MERGE_TIMEOUT_MILLIS = 2500;

    /** It also waits this long for them to confirm the merged view, and takes no message from the master meanwhile. */
    private static final int VIEW_ACK_MILLIS = 500;

    /** What a link that died had taken is sent again after one or two of these. */
    private static final int RETRANSMIT_MILLIS = 250;

    private Stack() {}

    static JChannel channel(MeshTransport transport) throws Exception {
        return new JChannel(
                        transport,
                        new PING().numDiscoveryRuns(DISCOVERY_RUNS).setId(StockTcp.DISCOVERY_ID),
                        new MERGE3().setMinInterval(MERGE_MILLIS / 2).setMaxInterval(MERGE_MILLIS),
                        new FD_ALL3().setTimeout(SILENCE_MILLIS).setInterval(HEARTBEAT_MILLIS),
                        new VERIFY_SUSPECT2().setTimeout(VERIFY_MILLIS),
                        new NAKACK2().useMcastXmit(false).setXmitInterval(2 * RETRANSMIT_MILLIS),
                        new UNICAST3().setXmitInterval(RETRANSMIT_MILLIS),
                        new STABLE(),
                        new GMS()
                                .setJoinTimeout(DISCOVERY_MILLIS)
                                .setMergeTimeout(MERGE_TIMEOUT_MILLIS)
                                .setViewAckCollectionTimeout(VIEW_ACK_MILLIS)
                                .printLocalAddress(false),
                        new FRAG2())
                // Left to itself, JGroups makes a name of the host's, and looks that up.
                .name("node-" + ProcessHandle.current().pid());
    }
}
