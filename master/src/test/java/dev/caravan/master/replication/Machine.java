package dev.caravan.master.replication;

import dev.caravan.master.log.Journal;
import dev.caravan.master.log.Ledger;
import dev.caravan.master.placement.Clusters;
import dev.caravan.master.placement.Placement;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.ArrayDeque;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;

/** One simulated node, with a disk, a wrong clock, and a worker that does no more than report its file. */
final class Machine implements Surroundings, Journal {
    final NodeInfo node;
    private final World world;
    private final long skew;
    Ledger disk = Ledger.EMPTY;
    ClusterState state = ClusterState.EMPTY;
    Replica replica;
    View nextView;
    String member;
    int side;
    boolean frozen;
    Map<NodeId, NodeTelemetry> telemetry = Map.of();
    private Set<NodeId> company = Set.of();
    private CompletableFuture<Void> fileReport;

    Machine(World world, String name) {
        this.world = world;
        this.node = Clusters.node(name, 1000 * Clusters.GIB, 1);
        this.skew = world.random.nextInt(100_000);
        boot();
    }

    boolean isAwake() {
        return replica != null && !frozen;
    }

    void boot() {
        member = node.name() + "#" + world.ids++;
        state = ClusterState.EMPTY;
        nextView = null;
        replica = new Replica(member, node, Ledger.decode(disk.encode()), this, this);
        fileReport = submit(new Command.ReportModels(node.id(), List.of(World.MODEL)));
    }

    void crash() {
        replica = null;
        frozen = false;
        keepCompany(Set.of());
    }

    void takeView() {
        View view = nextView;
        nextView = null;
        keepCompany(view.members().stream()
                .map(name -> new NodeId(name.substring(0, name.indexOf('#'))))
                .collect(Collectors.toSet()));
        replica.onView(view);
    }

    void tick() {
        KnownModel known = state.models().get(World.MODEL.id());
        if (fileReport.isDone() && (known == null || !known.holders().contains(node.id()))) {
            fileReport = submit(new Command.ReportModels(node.id(), List.of(World.MODEL)));
        }
        replica.tick();
    }

    CompletableFuture<Void> submit(Command command) {
        CompletableFuture<Void> outcome = new CompletableFuture<>();
        replica.submit(new CommandId("c" + world.ids++), command, outcome);
        return outcome;
    }

    void create() {
        Set<NodeId> allowed = world.random.nextBoolean()
                ? Set.of()
                : world.machines.stream()
                        .map(other -> other.node.id())
                        .filter(_ -> world.random.nextBoolean())
                        .collect(Collectors.toSet());
        create(1 + world.random.nextInt(2), allowed);
    }

    /** Null if it has no place. */
    InstanceId create(int nodes, Set<NodeId> allowed) {
        var request =
                new PlacementRequest(World.MODEL, Sharding.PIPELINE, nodes, allowed, InstanceOptions.withContext(64));
        if (!(Placement.best(state, Map.of(), request, () -> "i" + world.ids++) instanceof Preview.Possible possible)) {
            return null;
        }
        Instance instance = possible.instance();
        world.undisturbed.put(instance.id(), instance);
        world.machines.forEach(machine -> world.noteCompany(machine, machine.company));
        var _ = submit(new Command.CreateInstance(instance, List.of())).thenRun(() -> world.created.add(instance.id()));
        return instance.id();
    }

    void delete() {
        new TreeMap<>(state.instances()).keySet().stream().findFirst().ifPresent(id -> {
            world.askedToDelete.add(id);
            world.undisturbed.remove(id);
            var _ = submit(new Command.DeleteInstance(id)).thenRun(() -> world.deleted.add(id));
        });
    }

    private void keepCompany(Set<NodeId> members) {
        company = members;
        world.noteCompany(this, members);
    }

    @Override
    public void send(String to, Wire.Message message) {
        world.wires
                .computeIfAbsent(List.of(member, to), _ -> new ArrayDeque<>())
                .add(message);
    }

    @Override
    public long nowMillis() {
        return world.time + skew;
    }

    @Override
    public RunnerId newRunnerId() {
        return new RunnerId("r" + world.ids++);
    }

    @Override
    public Map<NodeId, NodeTelemetry> telemetry() {
        return telemetry;
    }

    /** A worker stops a runner as soon as its own state no longer has it. */
    @Override
    public void applied(ClusterState next, Wire.Batch batch) {
        for (Instance placed : world.undisturbed.values()) {
            for (Assignment held : placed.assignments()) {
                if (held.node().equals(node.id()) && has(state, placed, held) && !has(next, placed, held)) {
                    throw new AssertionError("%s stopped its runner of %s, whose nodes never lost each other"
                            .formatted(node.name(), placed.id()));
                }
            }
        }
        for (Instance instance : next.instances().values()) {
            if (!instance.allowedNodes().isEmpty()
                    && !instance.assignments().stream()
                            .allMatch(held -> instance.allowedNodes().contains(held.node()))) {
                throw new AssertionError(instance.id() + " is outside the nodes that it is allowed");
            }
        }
        state = next;
    }

    private static boolean has(ClusterState state, Instance placed, Assignment held) {
        Instance now = state.instances().get(placed.id());
        return now != null && now.assignments().contains(held);
    }

    @Override
    public void refused(String reason) {
        throw new AssertionError(reason);
    }

    @Override
    public void append(Wire.Batch batch, Ledger after) {
        disk = disk.apply(batch);
    }

    @Override
    public void replace(Ledger ledger) {
        disk = ledger;
    }
}
