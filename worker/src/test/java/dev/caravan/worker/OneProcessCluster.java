package dev.caravan.worker;

import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.RunnerStatus;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.function.Function;

/** A control plane in memory, which applies the commands that workers send and lets a test place instances. */
final class OneProcessCluster {
    private final Map<NodeId, NodeInfo> nodes = new HashMap<>();
    private final Map<ModelId, KnownModel> models = new HashMap<>();
    private final Map<InstanceId, Instance> instances = new HashMap<>();
    private final Map<RunnerId, RunnerStatus> runners = new HashMap<>();
    private final List<Download> downloads = new ArrayList<>();
    private final List<Consumer<ClusterState>> listeners = new CopyOnWriteArrayList<>();
    private final List<Map<String, Function<byte[], Optional<byte[]>>>> handlers = new CopyOnWriteArrayList<>();
    final List<Command> commands = new CopyOnWriteArrayList<>();
    volatile ClusterState state = ClusterState.EMPTY;

    synchronized void join(NodeId id, Worker worker) {
        nodes.put(id, new NodeInfo(id, id.value(), "test", List.of("127.0.0.1"), 0, worker.port(), worker.hardware()));
        publish();
        Member member = new Member(id, new ConcurrentHashMap<>());
        handlers.add(member.topics);
        worker.start(member, member, List::of, _ -> {});
    }

    synchronized void apply(Command command) {
        commands.add(command);
        switch (command) {
            case Command.CreateInstance create ->
                instances.put(create.instance().id(), create.instance());
            case Command.DeleteInstance delete -> instances.remove(delete.instance());
            case Command.ReportRunner report -> runners.put(report.runner(), report.status());
            case Command.AddHubModel add ->
                models.put(add.card().id(), new KnownModel(add.card(), Set.of(), add.source()));
            case Command.ReportModels report -> {
                models.replaceAll((id, model) -> new KnownModel(model.card(), Set.of(), model.hub()));
                report.models()
                        .forEach(card -> models.compute(
                                card.id(),
                                (id, known) -> new KnownModel(
                                        card, Set.of(report.node()), known == null ? null : known.hub())));
            }
            case Command.StartDownload start ->
                downloads.add(new Download(start.node(), start.model(), start.shard(), Download.Phase.PENDING, null));
            case Command.ReportDownload(Download download) -> {
                downloads.removeIf(
                        old -> old.node().equals(download.node()) && old.shard().equals(download.shard()));
                downloads.add(download);
            }
            case Command.DeleteDownload delete ->
                downloads.removeIf(old -> old.node().equals(delete.node()));
            case Command.ForgetDownload forget ->
                downloads.removeIf(
                        old -> old.node().equals(forget.node()) && old.shard().equals(forget.shard()));
            default -> throw new IllegalArgumentException(command.toString());
        }
        publish();
    }

    private void publish() {
        state = new ClusterState(
                1,
                state.index() + 1,
                null,
                Map.copyOf(nodes),
                Map.copyOf(models),
                Map.copyOf(instances),
                Map.copyOf(runners),
                List.copyOf(downloads),
                Map.of());
        listeners.forEach(listener -> listener.accept(state));
    }

    private final class Member implements Cluster, Peers {
        private final NodeId self;
        private final Map<String, Function<byte[], Optional<byte[]>>> topics;

        Member(NodeId self, Map<String, Function<byte[], Optional<byte[]>>> topics) {
            this.self = self;
            this.topics = topics;
        }

        @Override
        public NodeId self() {
            return self;
        }

        @Override
        public ClusterState state() {
            return state;
        }

        @Override
        public CompletableFuture<Void> submit(CommandId id, Command command) {
            return CompletableFuture.runAsync(() -> apply(command));
        }

        @Override
        public Subscription subscribe(Consumer<ClusterState> listener) {
            synchronized (OneProcessCluster.this) {
                listeners.add(listener);
                listener.accept(state);
            }
            return () -> listeners.remove(listener);
        }

        @Override
        public CompletableFuture<List<byte[]>> askAll(String topic, byte[] question) {
            return CompletableFuture.supplyAsync(() -> handlers.stream()
                    .flatMap(node -> node.getOrDefault(topic, unheard -> Optional.empty()).apply(question).stream())
                    .toList());
        }

        @Override
        public void answer(String topic, Function<byte[], Optional<byte[]>> handler) {
            topics.put(topic, handler);
        }
    }
}
