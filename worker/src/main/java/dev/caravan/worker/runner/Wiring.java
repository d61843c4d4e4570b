package dev.caravan.worker.runner;

import com.google.protobuf.InvalidProtocolBufferException;
import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.RunnerAddress;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.worker.link.Frame;
import dev.caravan.worker.link.Link;
import dev.caravan.worker.link.LinkHub;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.stream.IntStream;

/**
 * Links up an instance's runners. The driver dials all the others and sends them everyone's address; a stage then
 * dials the next one, and a tensor rank all higher ones.
 */
final class Wiring {
    private Wiring() {}

    static void asDriver(LinkHub hub, Shard shard, Connect addresses) {
        int[] others = IntStream.range(0, shard.worldSize())
                .filter(rank -> rank != shard.rank())
                .toArray();
        Arrays.stream(others).forEach(rank -> dial(hub, shard, addresses, rank));
        // A runner takes calls from the others only once the driver has reached it.
        Arrays.stream(others).forEach(hub::linkTo);
        byte[] bytes = addresses.toByteArray();
        Frame introduction = new Frame().putBytes(MemorySegment.ofArray(bytes), 0, bytes.length);
        for (int rank : others) {
            Link link = hub.linkTo(rank);
            link.send(introduction);
            link.flush();
        }
    }

    static void asFollower(LinkHub hub, Shard shard) throws InvalidProtocolBufferException {
        int driver = shard instanceof Shard.Tensor ? 0 : shard.worldSize() - 1;
        Frame introduction = hub.linkTo(driver).take();
        byte[] bytes = new byte[introduction.remaining()];
        introduction.getBytes(MemorySegment.ofArray(bytes), 0, bytes.length);
        Connect addresses = Connect.parseFrom(bytes);
        int end = shard instanceof Shard.Tensor ? shard.worldSize() : Math.min(shard.rank() + 2, driver);
        IntStream.range(shard.rank() + 1, end).forEach(rank -> dial(hub, shard, addresses, rank));
    }

    private static void dial(LinkHub hub, Shard self, Connect addresses, int rank) {
        RunnerAddress address = addresses.getRunners(rank);
        hub.dial(
                rank,
                new RunnerId(address.getRunnerId()),
                new Endpoint(address.getHostFromRank(self.rank()), address.getPort()));
    }
}
