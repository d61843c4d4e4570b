package dev.caravan.master.membership;

import java.io.ByteArrayInputStream;
import java.io.DataInput;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Arrays;
import java.util.Optional;
import org.jgroups.BytesMessage;
import org.jgroups.Message;
import org.jgroups.Version;
import org.jgroups.blocks.cs.Connection;
import org.jgroups.conf.ClassConfigurator;
import org.jgroups.protocols.Discovery;
import org.jgroups.protocols.MPING;
import org.jgroups.protocols.PingData;
import org.jgroups.protocols.PingHeader;
import org.jgroups.protocols.TCPPING;
import org.jgroups.stack.IpAddress;
import org.jgroups.util.UUID;
import org.jgroups.util.Util;

/**
 * The formats of JGroups' TCP, TCPPING and MPING, which earlier releases use. The mesh opens links and announces itself
 * in them, so that such a node gets far enough to be told to upgrade.
 */
final class StockTcp {
    static final short DISCOVERY_ID = ClassConfigurator.getProtocolId(TCPPING.class);

    private static final short MULTICAST_ID = ClassConfigurator.getProtocolId(MPING.class);

    /** In the place of the address's size, which JGroups' TCP skips. */
    private static final short MESH_MARK = 0x4d31;

    record Preamble(boolean fromMesh, int port) {}

    record Announcement(String cluster, UUID node, int port) {}

    private StockTcp() {}

    static byte[] preamble(InetSocketAddress own) {
        return Frames.bytes(out -> {
            out.write(Connection.cookie);
            out.writeShort(Version.version);
            out.writeShort(MESH_MARK);
            new IpAddress(own).writeTo(out);
        });
    }

    static Preamble readPreamble(DataInput in) throws IOException {
        byte[] cookie = new byte[Connection.cookie.length];
        in.readFully(cookie);
        if (!Arrays.equals(cookie, Connection.cookie) || !Version.isBinaryCompatible(in.readShort())) {
            throw new IOException("Not a node of this version of JGroups");
        }
        boolean fromMesh = in.readShort() == MESH_MARK;
        IpAddress address = new IpAddress();
        address.readFrom(in);
        return new Preamble(fromMesh, address.getPort());
    }

    /** A stock node says nothing until it is asked something. */
    static byte[] question(String cluster, UUID self, InetSocketAddress own) {
        Message request = request(DISCOVERY_ID, cluster, self, own);
        return Frames.bytes(out -> Util.writeMessage(request, out, true));
    }

    /** What a stock node that is starting needs to hear, or it founds a cluster of its own. */
    static byte[] introduction(UUID self, InetSocketAddress own, boolean coordinator) {
        Message response = message(
                DISCOVERY_ID,
                new PingHeader(PingHeader.GET_MBRS_RSP),
                new PingData(self, true, null, new IpAddress(own)).coord(coordinator));
        return Frames.bytes(out -> Util.writeMessage(response, out, true));
    }

    static byte[] announcement(String cluster, UUID self, InetSocketAddress own) {
        return Frames.bytes(request(MULTICAST_ID, cluster, self, own)::writeTo);
    }

    /** No protocol of this stack takes a stock node's answer, so it comes all the way up. */
    static boolean answersAnnouncement(Message message) {
        return message.getHeader(MULTICAST_ID) != null;
    }

    /** Anyone can send one, and JGroups' own reader would allocate whatever size it claims. */
    static Optional<Announcement> readAnnouncement(byte[] datagram, int length) {
        DataInput in = new DataInputStream(new ByteArrayInputStream(datagram, 0, length));
        try {
            // The message's flags, and the kind of its sender's address.
            in.skipBytes(1 + 2 + 1);
            UUID node = Frames.readId(in);
            // The count of headers, the protocol, the header's class and type, and that a name follows.
            in.skipBytes(2 + 2 + 2 + 1 + 1);
            String cluster = in.readUTF();
            // The rest of the header, the payload's size and count, and the sender again with its flags.
            in.skipBytes(1 + 4 + 4 + 1 + 16 + 1);
            if (in.readBoolean()) {
                in.readUTF();
            }
            in.skipBytes(1);
            Frames.readAddress(in);
            return Optional.of(new Announcement(cluster, node, in.readUnsignedShort()));
        } catch (IOException malformed) {
            return Optional.empty();
        }
    }

    private static Message request(short protocol, String cluster, UUID self, InetSocketAddress own) {
        return message(
                protocol,
                new PingHeader(PingHeader.GET_MBRS_REQ).clusterName(cluster),
                new PingData(self, false, null, new IpAddress(own)));
    }

    private static Message message(short protocol, PingHeader header, PingData data) {
        return new BytesMessage(null, Discovery.marshal(data))
                .setSrc(data.getAddress())
                .setFlag(Message.Flag.OOB)
                .putHeader(protocol, header);
    }
}
