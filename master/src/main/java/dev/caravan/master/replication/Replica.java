package dev.caravan.master.replication;

import dev.caravan.master.log.Journal;
import dev.caravan.master.log.Ledger;
import dev.caravan.master.wire.CommandCodec;
import dev.caravan.master.wire.StateCodec;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.NodeInfo;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** A node's copy of the ledger. It follows the view's master, and is the master's own copy too. For one thread. */
public final class Replica {
    /** Nodes that differ in this cannot work together, on the control plane or on links. */
    static final int PROTOCOL = 3;

    /** After a restart of every node, the others get this long to come back to the shards they hold. */
    private static final long RESTART_GRACE_MILLIS = 20_000;

    private record Pending(Wire.Command command, CompletableFuture<Void> outcome) {}

    private final String member;

    private final Journal journal;
    private final Surroundings outside;
    private final long startedAt;
    private final Set<NodeId> seen = new HashSet<>();
    private final Map<String, Pending> pending = new LinkedHashMap<>();
    private final Attendance attendance = new Attendance();
    private NodeInfo node;
    private CompletableFuture<Void> nodeReport = CompletableFuture.completedFuture(null);
    private Ledger ledger;
    private @Nullable View view;
    private @Nullable Master master;
    private boolean following;
    private boolean fresh = true;
    private String followedView = "";

    public Replica(String member, NodeInfo node, Ledger recovered, Journal journal, Surroundings outside) {
        this.member = member;
        this.node = node;
        this.ledger = recovered;
        this.journal = journal;
        this.outside = outside;
        this.startedAt = outside.nowMillis();
    }

    public void onView(View next) {
        view = next;
        following = false;
        master = next.coordinator().equals(member)
                ? new Master(
                        next,
                        outside,
                        absent -> !seen.contains(absent) && outside.nowMillis() - startedAt < RESTART_GRACE_MILLIS,
                        attendance)
                : null;
        greet();
    }

    public void onMessage(String from, Wire.Message message) {
        if (view == null || !message.getView().equals(view.id())) {
            return;
        }
        switch (message.getMessageCase()) {
            case SNAPSHOT -> install(message.getSnapshot());
            case BATCH -> follow(message.getBatch());
            case OUTCOME -> settle(message.getOutcome());
            case REFUSAL -> outside.refused(message.getRefusal());
            default -> {
                if (master != null) {
                    master.onMessage(from, message);
                }
            }
        }
    }

    /** The command is sent again, to whichever node is master, until it has an outcome. */
    public void submit(CommandId id, Command command, CompletableFuture<Void> outcome) {
        Pending earlier = pending.get(id.value());
        if (earlier != null) {
            var _ = earlier.outcome().whenComplete((_, failure) -> complete(outcome, failure));
            return;
        }
        Pending entry = new Pending(
                CommandCodec.encode(id, command).toBuilder()
                        .setIssued(Math.max(outside.nowMillis(), ledger.time() + 1))
                        .build(),
                outcome);
        pending.put(id.value(), entry);
        send(entry);
    }

    /** This node has other addresses now. */
    public void update(NodeInfo changed) {
        node = changed;
        reportNode();
    }

    /** Called about once a second, to make up for lost messages. */
    public void tick() {
        if (!following) {
            greet();
        }
        pending.values().forEach(this::send);
        reportNode();
        journal.retry(ledger);
        if (master != null) {
            master.tick();
        }
    }

    /** One at a time, so that a retried report cannot overtake a later one. */
    private void reportNode() {
        if (following
                && nodeReport.isDone()
                && !node.equals(ledger.state().nodes().get(node.id()))) {
            nodeReport = new CompletableFuture<>();
            submit(CommandId.random(), new Command.ReportNode(node), nodeReport);
        }
    }

    private void greet() {
        toMaster(Wire.Message.newBuilder()
                .setHello(Wire.Message.Hello.newBuilder()
                        .setNode(StateCodec.encode(node))
                        .setProtocol(PROTOCOL)
                        .setFresh(fresh)
                        .setFollowedView(followedView)
                        .setLedger(ledger.encode())));
    }

    private void install(Wire.Snapshot snapshot) {
        ledger = Ledger.decode(snapshot);
        journal.replace(ledger);
        following = true;
        followedView = Objects.requireNonNull(view).id();
        fresh = false;
        seen.addAll(ledger.state().nodes().keySet());
        attendance.observe(ledger.state(), outside.nowMillis());
        outside.applied(ledger.state(), snapshot.hasCause() ? snapshot.getCause() : null);
        acknowledge();
        pending.values().forEach(this::send);
    }

    private void follow(Wire.Batch batch) {
        if (!following
                || batch.getEpoch() != ledger.state().epoch()
                || batch.getIndex() != ledger.state().index() + 1) {
            // The master sends a snapshot to a member that stays behind.
            return;
        }
        ledger = ledger.apply(batch);
        journal.append(batch, ledger);
        attendance.observe(ledger.state(), outside.nowMillis());
        outside.applied(ledger.state(), batch);
        acknowledge();
    }

    private void acknowledge() {
        toMaster(Wire.Message.newBuilder().setApplied(ledger.state().index()));
    }

    private void settle(Wire.Message.Outcome outcome) {
        Pending entry = pending.remove(outcome.getCommand());
        if (entry != null) {
            complete(
                    entry.outcome(),
                    outcome.hasFailure()
                            ? new CaravanException(Failure.valueOf(outcome.getFailure()), outcome.getReason())
                            : null);
        }
    }

    private void send(Pending entry) {
        if (following) {
            toMaster(Wire.Message.newBuilder().setCommand(entry.command()));
        }
    }

    private void toMaster(Wire.Message.Builder message) {
        if (view != null) {
            outside.send(view.coordinator(), message.setView(view.id()).build());
        }
    }

    private static void complete(CompletableFuture<Void> outcome, @Nullable Throwable failure) {
        if (failure == null) {
            outcome.complete(null);
        } else {
            outcome.completeExceptionally(failure);
        }
    }
}
