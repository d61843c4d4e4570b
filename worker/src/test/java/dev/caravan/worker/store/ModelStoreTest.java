package dev.caravan.worker.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufLayout;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.split.ShardCutter;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.worker.disk.SmallDisk;
import dev.caravan.worker.hub.HubClient;
import dev.caravan.worker.hub.HubReference;
import dev.caravan.worker.hub.LoopbackHub;
import dev.caravan.worker.library.Library;
import dev.caravan.worker.library.ModelHeader;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Holdings;
import dev.caravan.worker.transfer.PeerSource;
import dev.caravan.worker.transfer.TransferService;
import dev.caravan.worker.transfer.WorkerChannels;
import io.grpc.Server;
import io.grpc.netty.NettyServerBuilder;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** Stores on real gRPC servers and a loopback Hub, moving the demo model's bytes. */
@Timeout(180)
class ModelStoreTest {
    private static final Shard FIRST = new Shard.Pipeline(0, 3, 0, 10);
    private static final Shard MIDDLE = new Shard.Pipeline(1, 3, 10, 20);
    private static final Shard LAST = new Shard.Pipeline(2, 3, 20, 30);
    private static final Shard WHOLE = new Shard.Pipeline(0, 1, 0, 30);

    private static Path demo;

    @TempDir
    Path temp;

    private final LoopbackHub hub = new LoopbackHub();
    private final WorkerChannels channels = new WorkerChannels(ClusterSecurity.none());
    private final List<Node> nodes = new ArrayList<>();
    private Node holder;
    private ModelCard card;
    private HubSource onHub;
    private long freeDisk = Long.MAX_VALUE;

    @BeforeAll
    static void fetchModel() throws IOException {
        demo = DemoModel.path();
    }

    @BeforeEach
    void putTheFileOnOneNode() throws IOException {
        Files.createSymbolicLink(
                Files.createDirectories(temp.resolve("holder/models")).resolve("demo.gguf"), demo);
        holder = new Node("holder");
        card = holder.library.cards().getFirst();
    }

    @AfterEach
    void stop() {
        nodes.forEach(Node::close);
        channels.close();
        hub.close();
    }

    @Test
    void aWholeModelIsItsOwnFile() throws Exception {
        assertThat(holder.hold(WHOLE).weights()).isEqualTo(temp.resolve("holder/models/demo.gguf"));
        assertThat(holder.store.shards()).isEmpty();
    }

    @Test
    void anotherNodeReceivesOnlyItsShare() throws Exception {
        for (Shard shard : List.of(FIRST, MIDDLE, LAST, new Shard.Tensor(1, List.of(1, 1, 1)))) {
            holder.sent.set(0);
            ShardFiles files = new Node("takes" + nodes.size(), holder).hold(shard);

            assertSameAsCutLocally(files, shard);
            long share = Files.size(files.weights());
            assertThat(holder.sent.get())
                    .isBetween(share / 2, share * 105 / 100)
                    .isLessThan(Files.size(demo) * 2 / 3);
        }
    }

    @Test
    void aNewCutIsMadeFromOwnAndOthersShardsWithNoFileAnywhere() throws Exception {
        Node one = new Node("one", holder);
        Node two = new Node("two", holder);
        one.hold(FIRST).close();
        long middleBytes = Files.size(two.hold(MIDDLE).weights());
        one.peers = List.of(two);
        Shard wider = new Shard.Pipeline(0, 2, 0, 15);

        assertSameAsCutLocally(one.hold(wider), wider);
        assertThat(two.sent.get()).isBetween(middleBytes * 45 / 100, middleBytes * 55 / 100);
        assertThatThrownBy(() -> one.hold(new Shard.Pipeline(0, 2, 0, 25)))
                .hasMessageContaining("No node has all the bytes of demo");
    }

    @Test
    void aTensorRankFetchesOnlyTheColumnsThatItLacks() throws Exception {
        Node node = new Node("node", holder);
        long before =
                Files.size(node.hold(new Shard.Tensor(1, List.of(1, 1, 1))).weights());
        holder.sent.set(0);
        Shard wider = new Shard.Tensor(1, List.of(1, 2));

        ShardFiles files = node.hold(wider);

        assertSameAsCutLocally(files, wider);
        assertThat(holder.sent.get()).isLessThan(Files.size(files.weights()) - before * 3 / 4);
    }

    @Test
    void damageOnTheDiskCostsOnePiece() throws Exception {
        Path weights = new Node("node", holder).hold(MIDDLE).weights();
        try (var file = new RandomAccessFile(weights.toFile(), "rw")) {
            file.seek(file.length() / 2);
            file.writeLong(42);
        }
        holder.sent.set(0);

        assertSameAsCutLocally(new Node("node", holder).hold(MIDDLE), MIDDLE);
        assertThat(holder.sent.get()).isBetween(1L, Layout.PIECE_BYTES);
        assertThat(new Node("node").hold(MIDDLE).weights()).isEqualTo(weights);
    }

    @Test
    void aShardComesFromTheHubByRangeThroughFaults() throws Exception {
        publish();
        hub.cutShort.set(3);
        hub.fileFaults.addAll(List.of(503, 403));

        ShardFiles files = new Node("node").hold(MIDDLE);

        assertSameAsCutLocally(files, MIDDLE);
        assertThat(hub.bytesServed.get()).isLessThan(Files.size(files.weights()) + 4_000_000);
    }

    @Test
    void aDownloadResumesAfterARestart() throws Exception {
        publish();
        hub.byteLimit = 50_000_000;
        assertThatThrownBy(() -> new Node("node").hold(WHOLE)).hasMessageContaining("answered 503");
        // A request that the first node gave up on may still be served, and must not be counted.
        hub.signature.incrementAndGet();
        hub.byteLimit = Long.MAX_VALUE;
        Node restarted = new Node("node");
        long held = restarted.store.shards().getFirst().bytes();
        hub.bytesServed.set(0);

        assertThat(Files.mismatch(restarted.hold(WHOLE).weights(), demo)).isEqualTo(-1);
        assertThat(held).isGreaterThan(20_000_000);
        assertThat(hub.bytesServed).hasValue(Files.size(demo) - held);
    }

    @Test
    void aModelInPartsIsTheSameModelOnTheHubAndInAFolder() throws Exception {
        List<Path> parts = splitInTwo();
        for (Path part : parts) {
            hub.put("acme/demo", "Q4_1/" + part.getFileName(), Files.readAllBytes(part));
        }
        HubClient client = new HubClient(hub.settings(""));
        onHub = client.find(new HubReference("acme/demo", HubReference.MAIN, "q4_1"))
                .source();
        holder.library.refresh();
        card = holder.library.cards().getLast();
        assertThat(ModelHeader.read(onHub, client.peek(onHub)).fingerprint(client.peek(onHub)))
                .isEqualTo(card.fingerprint());

        Node node = new Node("node");
        List<Path> fetched = Gguf.filesOf(node.hold(WHOLE).weights());
        assertThat(List.of(Files.mismatch(fetched.get(0), parts.get(0)), Files.mismatch(fetched.get(1), parts.get(1))))
                .containsOnly(-1L);

        hub.bytesServed.set(0);
        assertSameAsCutLocally(new Node("other", node).hold(MIDDLE), MIDDLE);
        assertThat(hub.bytesServed).hasValue(0);
    }

    @Test
    void anAdapterIsCutToMatchItsStage() throws Exception {
        RandomModel lora = new RandomModel("llama").put("general.type", "adapter");
        for (int layer : List.of(3, 12)) {
            lora.tensor("blk." + layer + ".attn_q.weight.lora_a", GgmlType.F32, 576, 2);
        }
        lora.write(temp.resolve("holder/models/style.gguf"), 1);
        holder.library.refresh();
        var adapter = holder.library.cards().getLast();
        Node node = new Node("node", holder);

        ShardFiles files = node.store.holdAdapter(adapter.id(), adapter.fingerprint(), MIDDLE, node);

        assertThat(Gguf.open(files.weights()).tensors())
                .extracting(TensorInfo::name)
                .containsExactly("blk.2.attn_q.weight.lora_a");
        assertThat(adapter.layerCount()).isZero();
    }

    @Test
    void aFetchShowsItsProgressAndStopsWhenInterrupted() throws Exception {
        publish();
        hub.resetSeconds = 200;
        hub.fileFaults.add(429);
        Node node = new Node("node");
        CompletableFuture<Exception> outcome = new CompletableFuture<>();
        Thread fetch = Thread.ofVirtual().start(() -> {
            try {
                node.hold(WHOLE);
                outcome.complete(null);
            } catch (InterruptedException | RuntimeException e) {
                outcome.complete(e);
            }
        });

        // One piece waits out the rate limit while the others arrive.
        await().atMost(Duration.ofSeconds(90))
                .untilAsserted(() -> assertThat(node.store.progress())
                        .singleElement()
                        .matches(progress -> progress.totalBytes() - progress.doneBytes() == Layout.PIECE_BYTES
                                && progress.bytesPerSecond() > 0));
        fetch.interrupt();

        assertThat(outcome.get()).isInstanceOf(InterruptedException.class);
        assertThat(node.store.progress()).isEmpty();
        assertThat(node.store.shards()).singleElement().matches(shard -> !shard.inUse() && !shard.complete());
    }

    @Test
    void aFileWithTheWrongHashIsDiscarded() throws Exception {
        publish()[50_000_000]++;
        Node node = new Node("node");

        assertThatThrownBy(() -> node.hold(WHOLE)).hasMessageContaining("does not match the SHA-256");
        assertThat(node.store.shards()).singleElement().matches(shard -> shard.bytes() == 0 && !shard.complete());
    }

    @Test
    void aFullDiskIsRefusedBeforeAnyWeightMoves() throws Exception {
        freeDisk = 280 << 20;

        assertThatThrownBy(() -> new Node("node", holder).hold(WHOLE))
                .hasMessageContaining("not enough disk space")
                .hasMessageContaining("99 MB");
        assertThat(holder.sent.get()).isLessThan(100_000);
    }

    @Test
    void aDiskThatFillsLosesNothingAndStillServes() throws Exception {
        try (SmallDisk disk = SmallDisk.mount(temp.resolve("node"), "100m")) {
            Node node = new Node("node", holder);
            node.store.hold(card, MIDDLE, true, node).close();
            disk.fill();

            Node restarted = new Node("node");
            assertSameAsCutLocally(restarted.store.hold(card, MIDDLE, true, restarted), MIDDLE);
            restarted.peers = List.of(holder);
            assertThatThrownBy(() -> restarted.hold(LAST))
                    .hasMessageContainingAll(disk.root().toString(), "No space left on device");

            disk.free();
            assertThatThrownBy(() -> restarted.hold(WHOLE))
                    .hasMessageContainingAll(disk.root().toString(), "No space left on device");
            assertSameAsCutLocally(new Node("node").hold(MIDDLE), MIDDLE);
        }
    }

    @Test
    void idleShardsMakeRoomOnADiskThatIsQuiteFull() throws Exception {
        new RandomModel("llama")
                .tensor("output.weight", GgmlType.F32, 8, 8)
                .put("general.type", "adapter")
                .write(temp.resolve("holder/models/small.gguf"), 1);
        holder.library.refresh();
        ModelCard small = holder.library.cards().getLast();
        try (SmallDisk disk = SmallDisk.mount(temp.resolve("node"), "40m")) {
            Node node = new Node("node", holder);
            node.hold(MIDDLE).close();
            disk.fill();
            // With the margin that a store leaves free.
            freeDisk = 256 << 20;

            assertThat(node.store.hold(small, WHOLE, false, node).weights())
                    .hasSameBinaryContentAs(temp.resolve("holder/models/small.gguf"));
        }
    }

    @Test
    void onlyIdleShardsCanBeDeleted() throws Exception {
        ShardFiles files = holder.hold(MIDDLE);
        ShardKey key = ShardKey.of(card.fingerprint(), MIDDLE);

        holder.store.delete(key);
        assertThat(files.weights()).exists();
        files.close();
        holder.store.delete(key);
        assertThat(temp.resolve("holder/store")).isEmptyDirectory();
        assertThat(demo).exists();
    }

    @Test
    void theLibraryFollowsItsFolder() throws IOException {
        Path models = temp.resolve("holder/models");
        byte[] bytes = Files.readAllBytes(demo);
        Files.write(models.resolve("short.gguf"), Arrays.copyOf(bytes, 3_000_000));
        Files.writeString(models.resolve("page.GGUF"), "<html>Please sign in before you download this file.</html>");
        Files.writeString(models.resolve("._demo.gguf"), "resource fork");
        Files.createSymbolicLink(models.resolve("half-00001-of-00002.gguf"), demo);
        Arrays.fill(bytes, 40_000_000, bytes.length, (byte) 0);
        Files.write(models.resolve("retrained.gguf"), bytes);
        Files.delete(models.resolve("demo.gguf"));

        holder.library.refresh();

        assertThat(holder.library.cards())
                .singleElement()
                .matches(other -> !other.fingerprint().equals(card.fingerprint()));
        Map<ModelId, String> problems = holder.library.problems();
        assertThat(problems).hasSize(3);
        assertThat(problems.get(new ModelId("short"))).contains("cut short");
        assertThat(problems.get(new ModelId("page"))).contains("not a GGUF");
        assertThat(problems.get(new ModelId("half"))).contains("half-00002-of-00002.gguf is missing");
    }

    private void assertSameAsCutLocally(ShardFiles files, Shard shard) throws Exception {
        Path expected = ShardCutter.write(
                ShardPlan.of(Gguf.open(demo), shard).model(), List.of(demo), temp.resolve("expected.gguf"));
        assertThat(Files.mismatch(files.weights(), expected)).isEqualTo(-1);
    }

    /** As llama-gguf-split does: the metadata goes in the first part, and the tensors are dealt out in order. */
    private List<Path> splitInTwo() throws IOException {
        Gguf whole = Gguf.open(demo);
        int half = whole.tensors().size() / 2;
        List<Path> parts = new ArrayList<>();
        for (List<TensorInfo> tensors : List.of(
                whole.tensors().subList(0, half),
                whole.tensors().subList(half, whole.tensors().size()))) {
            Map<String, GgufValue> metadata = new LinkedHashMap<>(parts.isEmpty() ? whole.metadata() : Map.of());
            metadata.put("split.count", GgufValue.of(2));
            GgufLayout layout = GgufLayout.of(metadata, tensors);
            List<ShardPlan.Copy> copies = new ArrayList<>();
            for (TensorInfo tensor : tensors) {
                copies.add(new ShardPlan.Copy(
                        0,
                        tensor.offset(),
                        tensor.bytes(),
                        tensor.bytes(),
                        1,
                        layout.tensors().get(copies.size()).offset()));
            }
            Path part = temp.resolve("holder/models/parts-0000" + (parts.size() + 1) + "-of-00002.gguf");
            parts.add(ShardCutter.write(
                    new ShardPlan.CutFile(layout.header(), layout.fileBytes(), copies), List.of(demo), part));
        }
        return parts;
    }

    private byte[] publish() throws IOException {
        byte[] bytes = Files.readAllBytes(demo);
        hub.put("acme/demo", "demo-Q4_1.gguf", bytes);
        onHub = new HubClient(hub.settings(""))
                .find(new HubReference("acme/demo", HubReference.MAIN, ""))
                .source();
        return bytes;
    }

    private final class Node implements Origins, Holdings {
        final Library library;
        final ModelStore store;
        final Server server;
        final AtomicLong sent = new AtomicLong();
        List<Node> peers;

        Node(String name, Node... peers) throws IOException {
            this.peers = List.of(peers);
            library = new Library(List.of(temp.resolve(name + "/models")), Map.of(), null, () -> {});
            store = new ModelStore(
                    temp.resolve(name + "/store"),
                    library,
                    new HubClient(hub.settings("")),
                    () -> {},
                    Duration.ofMillis(2),
                    () -> freeDisk);
            server = NettyServerBuilder.forAddress(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0))
                    .addService(new TransferService(this))
                    .build()
                    .start();
            nodes.add(this);
        }

        ShardFiles hold(Shard shard) throws InterruptedException {
            return store.hold(card, shard, false, this);
        }

        @Override
        public Map<NodeId, PeerSource> peers(String fingerprint) {
            return peers.stream()
                    .map(peer -> new Endpoint("127.0.0.1", peer.server.getPort()))
                    .collect(Collectors.toMap(
                            at -> new NodeId(at.toString()),
                            at -> new PeerSource(at.toString(), channels.to(at), fingerprint)));
        }

        @Override
        public Optional<HubSource> hub(String fingerprint) {
            return Optional.ofNullable(onHub);
        }

        @Override
        public Optional<byte[]> header(String fingerprint, boolean withTokenizer) throws IOException {
            Optional<byte[]> header = store.header(fingerprint, withTokenizer);
            header.ifPresent(bytes -> sent.addAndGet(bytes.length));
            return header;
        }

        @Override
        public ByteSource bytesOf(String fingerprint) {
            return (region, wanted, sink) -> store.bytesOf(fingerprint).read(region, wanted, (position, bytes) -> {
                sent.addAndGet(bytes.remaining());
                sink.write(position, bytes);
            });
        }

        void close() {
            server.shutdownNow();
            library.close();
        }
    }
}
