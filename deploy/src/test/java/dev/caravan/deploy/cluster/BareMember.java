package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.caravan.master.membership.Network;
import dev.caravan.master.membership.NetworkSettings;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.List;
import java.util.OptionalInt;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;

/**
 * A process with nothing but a {@link Network}. It sends every member a numbered message ten times a second, prints what
 * happens, takes orders from its input, and ends with that.
 */
final class BareMember {
    private static volatile int messageBytes;

    private BareMember() {}

    /** Takes its name, the key, its addresses, and a peer or else "multicast". */
    public static void main(String[] arguments) throws IOException {
        List<String> addresses = List.of(arguments[2].split(","));
        boolean multicast = arguments[3].equals("multicast");
        try (Network network = new Network(new NetworkSettings(
                "bare",
                "0.0.0.0",
                addresses.getFirst(),
                OptionalInt.empty(),
                multicast ? List.of() : List.of(new Endpoint(arguments[3], NetworkSettings.DEFAULT_PORT)),
                multicast,
                ClusterSecurity.fromKey(arguments[1].getBytes(UTF_8))))) {
            network.useAddresses(addresses);
            network.onUnreachable((address, cause) -> System.out.println("unreachable " + address + " " + cause));
            network.connect(
                    view -> System.out.println("view " + view.members().size() + " " + view.id()),
                    (_, message) ->
                            System.out.println("from " + message.getPeer().getTopic() + " "
                                    + message.getPeer().getId()));
            AtomicLong numbers = new AtomicLong();
            var _ = Executors.newSingleThreadScheduledExecutor(
                            Thread.ofPlatform().daemon().factory())
                    .scheduleWithFixedDelay(
                            () -> greetAll(network, arguments[0], numbers.incrementAndGet()),
                            0,
                            100,
                            TimeUnit.MILLISECONDS);
            new BufferedReader(new InputStreamReader(System.in, UTF_8))
                    .lines()
                    .forEach(line -> obey(network, List.of(line.split(" "))));
        }
    }

    private static void greetAll(Network network, String name, long number) {
        Wire.Message message = Wire.Message.newBuilder()
                .setPeer(Wire.Message.Peer.newBuilder()
                        .setTopic(name)
                        .setId(number)
                        .setPayload(ByteString.copyFrom(new byte[messageBytes])))
                .build();
        network.members().forEach(member -> network.send(member, message));
    }

    private static void obey(Network network, List<String> words) {
        List<String> rest = words.subList(1, words.size());
        switch (words.getFirst()) {
            case "use" -> network.useAddresses(rest);
            case "prefer" -> network.preferAddresses(rest);
            case "size" -> messageBytes = Integer.parseInt(rest.getFirst());
            default -> throw new IllegalArgumentException(words.toString());
        }
    }
}
