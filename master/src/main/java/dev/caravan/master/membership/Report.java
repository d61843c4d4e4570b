package dev.caravan.master.membership;

import java.io.DataInput;
import java.io.DataOutput;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import org.jgroups.util.UUID;

/**
 * What a node tells each neighbour as its heartbeat: who it is, and whom it can pass a message on to.
 *
 * @param stockNodes its neighbours with {@link StockTcp}, which the master must call itself in order to refuse them
 */
record Report(String cluster, Contact self, List<Contact> others, List<InetSocketAddress> stockNodes) {
    /**
     * @param hops how many links away it is from the node that reports
     * @param addresses the most useful first
     */
    record Contact(UUID id, int hops, int port, List<InetAddress> addresses) {
        Contact oneFurther() {
            return new Contact(id, hops + 1, port, addresses);
        }

        List<InetSocketAddress> endpoints() {
            return addresses.stream()
                    .map(address -> new InetSocketAddress(address, port))
                    .toList();
        }

        private void writeTo(DataOutput out) throws IOException {
            id.writeTo(out);
            out.writeByte(hops);
            out.writeShort(port);
            out.writeShort(addresses.size());
            for (InetAddress address : addresses) {
                Frames.writeAddress(address, out);
            }
        }

        private static Contact read(DataInput in) throws IOException {
            UUID id = Frames.readId(in);
            int hops = in.readUnsignedByte();
            int port = in.readUnsignedShort();
            List<InetAddress> addresses = new ArrayList<>();
            for (int left = in.readUnsignedShort(); left > 0; left--) {
                addresses.add(Frames.readAddress(in));
            }
            return new Contact(id, hops, port, addresses);
        }
    }

    void writeTo(DataOutput out) throws IOException {
        out.writeUTF(cluster);
        self.writeTo(out);
        out.writeShort(others.size());
        for (Contact other : others) {
            other.writeTo(out);
        }
        out.writeShort(stockNodes.size());
        for (InetSocketAddress endpoint : stockNodes) {
            Frames.writeAddress(endpoint.getAddress(), out);
            out.writeShort(endpoint.getPort());
        }
    }

    static Report read(DataInput in) throws IOException {
        String cluster = in.readUTF();
        Contact self = Contact.read(in);
        List<Contact> others = new ArrayList<>();
        for (int left = in.readUnsignedShort(); left > 0; left--) {
            others.add(Contact.read(in));
        }
        List<InetSocketAddress> stockNodes = new ArrayList<>();
        for (int left = in.readUnsignedShort(); left > 0; left--) {
            stockNodes.add(new InetSocketAddress(Frames.readAddress(in), in.readUnsignedShort()));
        }
        return new Report(cluster, self, others, stockNodes);
    }
}
