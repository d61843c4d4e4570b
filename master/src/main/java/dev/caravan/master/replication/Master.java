package dev.caravan.master.replication;

import dev.caravan.master.decision.Decisions;
import dev.caravan.master.decision.Recovery;
import dev.caravan.master.log.Ledger;
import dev.caravan.master.log.Reunion;
import dev.caravan.master.wire.CommandCodec;
import dev.caravan.master.wire.EventCodec;
import dev.caravan.master.wire.StateCodec;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/** The deciding for one view. It begins, in a new epoch, once every member has sent the ledger it holds. */
final class Master {
    /** A command's outcome is told once every member has applied up to here, so losing any one cannot undo it. */
    private record Unconfirmed(String member, long index) {}

    /** An instance that no request has used for this long is idle. */
    private static final long IDLE_MILLIS = 10_000;

    private final View view;
    private final Surroundings outside;
    private final Predicate<NodeId> stillExpected;
    private final Attendance attendance;
    private final Map<String, Wire.Message.Hello> hellos = new HashMap<>();
    private final Map<String, Long> applied = new LinkedHashMap<>();
    private final Map<String, Unconfirmed> unconfirmed = new LinkedHashMap<>();
    private @Nullable Ledger ledger;
    private long indexAtLastTick;

    Master(View view, Surroundings outside, Predicate<NodeId> stillExpected, Attendance attendance) {
        this.attendance = attendance;
        this.view = view;
        this.outside = outside;
        this.stillExpected = stillExpected;
    }

    void onMessage(String from, Wire.Message message) {
        if (message.hasHello() && ledger == null) {
            hellos.put(from, message.getHello());
            if (hellos.keySet().containsAll(view.members())) {
                begin();
            }
        } else if (message.hasApplied() && applied.containsKey(from)) {
            applied.merge(from, message.getApplied(), Math::max);
            confirm();
        } else if (message.hasCommand() && applied.containsKey(from)) {
            decide(from, message.getCommand());
        }
    }

    void tick() {
        if (ledger == null) {

            return;
        }
        for (Map.Entry<String, Long> member : applied.entrySet()) {
            if (member.getValue() < indexAtLastTick) {
                send(member.getKey(), Wire.Message.newBuilder().setSnapshot(ledger.encode()));
            }
        }
        indexAtLastTick = ledger.state().index();
        // A reason for waiting quotes figures that change by the second, which is no news for the log.
        recover(event -> !isStillWaiting(event));
    }

    private void begin() {
        Map<NodeId, Wire.Message.Hello> admitted = new LinkedHashMap<>();
        for (String member : view.members()) {
            Wire.Message.Hello hello = Objects.requireNonNull(hellos.get(member));
            String refusal = refusal(hello, admitted);
            if (refusal == null) {
                admitted.put(new NodeId(hello.getNode().getId()), hello);
                applied.put(member, -1L);
            } else {
                LoggerFactory.getLogger(Master.class).warn("{}", refusal);
                send(member, Wire.Message.newBuilder().setRefusal(refusal));
            }
        }
        hellos.clear();
        Ledger merged = Reunion.of(admitted.entrySet().stream()
                .map(member -> new Reunion.Member(
                        member.getKey(),
                        member.getValue().getFollowedView(),
                        member.getValue().getFresh(),
                        Ledger.decode(member.getValue().getLedger())))
                .toList());
        ClusterState state = merged.state();
        List<Event> events = new ArrayList<>();
        Stream.concat(
                        state.nodes().keySet().stream(),
                        state.instances().values().stream()
                                .flatMap(instance -> instance.assignments().stream())
                                .map(Assignment::node)
                                .filter(admitted::containsKey))
                .distinct()
                .sorted()
                .filter(node ->
                        !admitted.containsKey(node) || admitted.get(node).getFresh())
                .forEach(node -> events.add(new Event.NodeLeft(node)));
        admitted.forEach((id, hello) -> {
            NodeInfo node = StateCodec.decode(hello.getNode());
            if (hello.getFresh() || !node.equals(state.nodes().get(id))) {
                events.add(new Event.NodeJoined(node));
            }
        });
        NodeId self = admitted.keySet().iterator().next();
        if (!self.equals(state.master())) {
            events.add(new Event.MasterElected(self));
        }
        // Members go straight to the state after the change, so that none acts on nodes or runners that are gone.
        Wire.Batch change = batch(merged, state.epoch() + 1, events).build();
        ledger = merged.apply(change);
        broadcast(Wire.Message.newBuilder()
                .setSnapshot(ledger.encode().toBuilder().setCause(change)));
        recover();
    }

    private static @Nullable String refusal(Wire.Message.Hello hello, Map<NodeId, Wire.Message.Hello> admitted) {
        Wire.Node node = hello.getNode();
        if (hello.getProtocol() != Replica.PROTOCOL) {
            Wire.Node master = admitted.values().iterator().next().getNode();
            // Two builds' versions do not show which is the older.
            Wire.Node older = hello.getProtocol() < Replica.PROTOCOL ? node : master;
            return "%s runs Caravan %s, which cannot work with the %s on %s. Upgrade the older one, on %s."
                    .formatted(
                            node.getName(), node.getVersion(), master.getVersion(), master.getName(), older.getName());
        }
        Wire.Message.Hello twin = admitted.get(new NodeId(node.getId()));
        return twin == null
                ? null
                : "%s has the same node id as %s, so its home is a copy. Delete node.properties in the copy to give it an id of its own."
                        .formatted(node.getName(), twin.getNode().getName());
    }

    private void decide(String from, Wire.Command command) {
        Ledger before = Objects.requireNonNull(ledger);
        if (!before.recentCommands().contains(command.getId())) {
            try {
                commit(batch(
                                before,
                                before.state().epoch(),
                                Decisions.decide(before.state(), CommandCodec.decode(command)))
                        .setCommand(command.getId())
                        .setIssued(command.getIssued()));
            } catch (RuntimeException e) {
                CaravanException refusal = e instanceof CaravanException known
                        ? known
                        : new CaravanException(Failure.INTERNAL, "The master failed: " + e);
                send(
                        from,
                        Wire.Message.newBuilder()
                                .setOutcome(Wire.Message.Outcome.newBuilder()
                                        .setCommand(command.getId())
                                        .setFailure(refusal.failure().name())
                                        .setReason(refusal.getMessage())));
                return;
            }
            recover();
        }
        unconfirmed.putIfAbsent(
                command.getId(),
                new Unconfirmed(from, Objects.requireNonNull(ledger).state().index()));
        confirm();
    }

    private void recover() {
        recover(_ -> true);
    }

    private boolean isStillWaiting(Event event) {
        if (!(event instanceof Event.InstancePlaced(Instance next))) {
            return false;
        }
        Instance before = Objects.requireNonNull(ledger).state().instances().get(next.id());
        return before != null
                && before.assignments().isEmpty()
                && next.assignments().isEmpty()
                && before.model().equals(next.model());
    }

    private void recover(Predicate<Event> worthLogging) {
        Ledger before = Objects.requireNonNull(ledger);
        ClusterState state = before.state();
        long now = outside.nowMillis();
        Map<NodeId, NodeTelemetry> telemetry = outside.telemetry();
        attendance.observe(state, now);
        Predicate<InstanceId> idle = id -> telemetry.values().stream()
                .allMatch(node ->
                        now - node.lastUsed().getOrDefault(id, Instant.EPOCH).toEpochMilli() >= IDLE_MILLIS);
        List<Event> events = Recovery.decide(
                        state,
                        new Recovery.Conditions(
                                telemetry,
                                stillExpected,
                                node -> attendance.isSteady(node, now),
                                idle.and(id -> attendance.isSteady(id, now)),
                                outside::newRunnerId))
                .stream()
                .filter(worthLogging)
                .toList();
        if (!events.isEmpty()) {
            commit(batch(before, state.epoch(), events));
        }
    }

    private void confirm() {
        long everywhere = Collections.min(applied.values());
        unconfirmed.entrySet().removeIf(entry -> {
            boolean done = entry.getValue().index() <= everywhere;
            if (done) {
                send(
                        entry.getValue().member(),
                        Wire.Message.newBuilder()
                                .setOutcome(Wire.Message.Outcome.newBuilder().setCommand(entry.getKey())));
            }
            return done;
        });
    }

    private Wire.Batch.Builder batch(Ledger before, long epoch, List<Event> events) {
        return Wire.Batch.newBuilder()
                .setEpoch(epoch)
                .setIndex(before.state().index() + 1)
                .setTime(Math.max(outside.nowMillis(), before.time() + 1))
                .addAllEvents(EventCodec.encode(events));
    }

    private void commit(Wire.Batch.Builder batch) {
        ledger = Objects.requireNonNull(ledger).apply(batch.build());
        broadcast(Wire.Message.newBuilder().setBatch(batch));
    }

    private void broadcast(Wire.Message.Builder message) {
        applied.keySet().forEach(member -> send(member, message));
    }

    private void send(String member, Wire.Message.Builder message) {
        outside.send(member, message.setView(view.id()).build());
    }
}
