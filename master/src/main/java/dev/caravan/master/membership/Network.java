package dev.caravan.master.membership;

import dev.caravan.master.replication.View;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.net.BindException;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.jgroups.Address;
import org.jgroups.BytesMessage;
import org.jgroups.JChannel;
import org.jgroups.Message;
import org.jgroups.Receiver;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The JGroups channel, in the terms that replication uses. */
public final class Network implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(Network.class);

    private final NetworkSettings settings;
    private final Addresses addresses;
    private final MeshTransport transport;
    private final JChannel channel;
    private volatile BiConsumer<String, IOException> unreachable = (_, _) -> {};
    private volatile Map<String, Address> members = Map.of();

    public Network(NetworkSettings settings) {
        this.settings = settings;
        OwnNameResolver.loadJGroups();
        try {
            this.addresses = new Addresses(settings);
            this.transport =
                    new MeshTransport(settings, addresses, (address, cause) -> unreachable.accept(address, cause));
            this.channel = Stack.channel(transport);
        } catch (CaravanException e) {
            throw e;
        } catch (Exception e) {
            throw new CaravanException(Failure.INVALID_REQUEST, "Could not set up the cluster's network: " + e, e);
        }
    }

    /**
     * Sets this machine's IP addresses, the most useful first, before connecting and whenever they change. It does not
     * block. A node that listens on one address keeps to that.
     */
    public void useAddresses(List<String> own) {
        addresses.use(own);
        transport.onAddressesChanged();
    }

    /** Sets other members' IP addresses, the fastest first. Messages to a member take the first of its that works. */
    public void preferAddresses(List<String> others) {
        addresses.prefer(others);
    }

    /**
     * The listener is told the IP address, a node's or the multicast group's, when connecting or sending to it begins to
     * fail, or fails in a new way.
     */
    public void onUnreachable(BiConsumer<String, IOException> listener) {
        unreachable = listener;
    }

    /** Joins the cluster, or starts it. The listeners must not block. */
    public void connect(Consumer<View> onView, BiConsumer<String, Wire.Message> onMessage) {
        PeerCheck.requireSameKey(settings);
        channel.setReceiver(new Receiver() {
            @Override
            public void viewAccepted(org.jgroups.View view) {
                members = view.getMembers().stream().collect(Collectors.toMap(Network::name, Function.identity()));
                onView.accept(new View(
                        name(view.getCreator()) + "/" + view.getViewId().getId(),
                        view.getMembers().stream().map(Network::name).toList()));
            }

            @Override
            public void receive(Message message) {
                if (StockTcp.answersAnnouncement(message)) {
                    return;
                }
                try {
                    onMessage.accept(
                            name(message.getSrc()),
                            Wire.Message.parser()
                                    .parseFrom(message.getArray(), message.getOffset(), message.getLength()));
                } catch (IOException e) {
                    LOG.warn("A member sent a message that cannot be read: {}", e.toString());
                }
            }
        });
        try {
            channel.connect(settings.cluster());
        } catch (Exception e) {
            throw new CaravanException(
                    Failure.CONFLICT,
                    e instanceof BindException
                            ? "The cluster port %s is in use. Choose another with --cluster-port."
                                    .formatted(
                                            settings.port().isPresent()
                                                    ? settings.port().getAsInt()
                                                    : "range")
                            : "Could not join the cluster: " + e,
                    e);
        }
    }

    public String self() {
        return name(channel.getAddress());
    }

    public int port() {
        return transport.port();
    }

    public Set<String> members() {
        return members.keySet();
    }

    /** It never blocks. A message for a node that is not a member is dropped. */
    public void send(String member, Wire.Message message) {
        Address address = members.get(member);
        try {
            if (address != null) {
                channel.send(new BytesMessage(address, message.toByteArray()));
            }
        } catch (Exception e) {
            LOG.debug("A message was not sent", e);
        }
    }

    @Override
    public void close() {
        channel.close();
    }

    private static String name(Address address) {
        return ((org.jgroups.util.UUID) address).toStringLong();
    }
}
