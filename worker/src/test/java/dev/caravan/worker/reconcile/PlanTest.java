package dev.caravan.worker.reconcile;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.proto.runner.Connect;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.state.RunnerStatus.Phase;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.store.StoredShard;
import dev.caravan.worker.supervise.RunnerView;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class PlanTest {
    private static final NodeId SELF = new NodeId("self");
    private static final NodeId OTHER = new NodeId("other");
    private static final ModelCard MODEL =
            new ModelCard(new ModelId("m"), "ab".repeat(16), "llama", "F32", 1, 8, 1, 1, 1, List.of(), null, null);
    private static final Assignment FIRST =
            new Assignment(new RunnerId("first"), OTHER, new Shard.Pipeline(0, 2, 0, 4), 1);
    private static final Assignment DRIVER =
            new Assignment(new RunnerId("driver"), SELF, new Shard.Pipeline(1, 2, 4, 8), 1);
    private static final Instance INSTANCE = new Instance(
            new InstanceId("i"),
            MODEL,
            Sharding.PIPELINE,
            2,
            InstanceOptions.withContext(64),
            List.of(FIRST, DRIVER),
            false,
            null);
    private static final Action START = new Action.StartRunner(INSTANCE, DRIVER);
    private static final Instant NOW = Instant.ofEpochSecond(1_000_000);
    private static final Shard OLD = new Shard.Pipeline(0, 2, 0, 3);

    private final Map<NodeId, NodeInfo> nodes = new HashMap<>(Map.of(SELF, node(SELF), OTHER, node(OTHER)));
    private final Map<InstanceId, Instance> instances = new HashMap<>(Map.of(INSTANCE.id(), INSTANCE));
    private final Map<RunnerId, RunnerStatus> statuses = new HashMap<>();
    private final List<Download> listed = new ArrayList<>();
    private final Map<RunnerId, RunnerView> runners = new HashMap<>();
    private final List<StoredShard> shards = new ArrayList<>();
    private final Map<Downloads.Job, Download> downloads = new HashMap<>();
    private final Set<ShardKey> deleted = new HashSet<>();
    private Duration settled = Duration.ZERO;
    private Map<NodeId, NodeTelemetry> telemetry = Map.of();

    @Test
    void startsWhatIsAssignedOnceItIsAMember() {
        assertThat(plan()).containsExactly(START);
        nodes.remove(SELF);
        assertThat(plan()).isEmpty();
    }

    @Test
    void withdrawsAPortFromBeforeARestart() {
        statuses.put(DRIVER.runner(), new RunnerStatus(Phase.CONNECTING, 7, null));
        assertThat(plan())
                .containsExactly(
                        new Action.Submit(new Command.ReportRunner(DRIVER.runner(), RunnerStatus.IDLE)), START);
    }

    @Test
    void freesMemoryBeforeItTakesMore() {
        RunnerId old = new RunnerId("old");
        runners.put(old, new RunnerView(RunnerStatus.IDLE, Duration.ZERO, 0, false, false, false, null));
        assertThat(plan()).containsExactly(new Action.StopRunner(old));
        runners.put(old, new RunnerView(RunnerStatus.IDLE, Duration.ZERO, 0, false, false, true, null));
        assertThat(plan()).isEmpty();
    }

    @Test
    void linksOnlyWhenAllListen() {
        given(Phase.CONNECTING, Phase.LOADING, 0, 0);
        assertThat(plan()).isEmpty();
        given(Phase.CONNECTING, Phase.CONNECTING, 0, 0);
        assertThat(plan()).containsExactly(new Action.LinkRunners(INSTANCE, DRIVER.runner()));
    }

    @ParameterizedTest
    @CsvSource({"1, 0, true", "2, 0, false", "2, 1, true", "6, 7, false", "6, 8, true", "99, 59, false", "99, 60, true"
    })
    void restartsWithBackOff(int failures, int seconds, boolean restarts) {
        given(Phase.FAILED, Phase.IDLE, seconds, failures);
        assertThat(plan()).isEqualTo(restarts ? List.of(START) : List.of());
    }

    @ParameterizedTest
    @CsvSource({
        "IDLE, IDLE, 9999, false",
        "LOADING, IDLE, 100, false",
        "LOADING, IDLE, 130, true",
        "CONNECTING, IDLE, 9999, false",
        "CONNECTING, READY, 61, true",
        "WARMING_UP, READY, 130, true",
        "READY, READY, 9, false",
        "READY, READY, 11, true"
    })
    void killsWhatIsStuck(Phase own, Phase other, int seconds, boolean killed) {
        given(own, other, seconds, 0);
        settled = Duration.ofSeconds(seconds);
        assertThat(plan()).filteredOn(Action.KillRunner.class::isInstance).hasSize(killed ? 1 : 0);
    }

    @Test
    void aDriverThatMissedItsPeersRestartDropsItsLinksButLives() {
        linked(Phase.CONNECTING);
        assertThat(plan()).isEmpty();

        settled = Duration.ofSeconds(20);
        assertThat(plan()).singleElement().isInstanceOf(Action.UnlinkRunners.class);
    }

    @Test
    void linksAreDroppedOnADeadPathAndMovedFromASlowOneEvenWhileBusy() {
        linked(Phase.READY);
        NodeTelemetry.Link used = new NodeTelemetry.Link("used", 1e-3, 1e8);
        paths(NOW, new NodeTelemetry.Link("a little faster", 1e-3, 1.5e8), used);
        assertThat(plan()).isEmpty();
        paths(NOW.minusSeconds(60), new NodeTelemetry.Link("a little faster", 1e-3, 1.5e8), used);
        assertThat(plan()).isEmpty();

        paths(NOW, new NodeTelemetry.Link("cable", 2e-4, 2e9), used);
        Connect.Builder better = runners.get(DRIVER.runner()).links().toBuilder();
        better.getRunnersBuilder(0).setHostFromRank(DRIVER.shard().rank(), "cable");
        assertThat(plan())
                .containsExactly(new Action.MoveLinks(
                        DRIVER.runner(), better.build(), "The path to cable is faster than that to used"));
        paths(NOW, new NodeTelemetry.Link("wifi", 5e-3, 1e7));
        assertThat(plan()).singleElement().isInstanceOf(Action.UnlinkRunners.class);
    }

    @Test
    void aWaitingInstanceKeepsItsWeightsUntilTheMemoryIsWanted() {
        given(Phase.CONNECTING, Phase.IDLE, 0, 0);
        instances.put(
                INSTANCE.id(),
                INSTANCE.placedAs(
                        List.of(), "no room", new Displacement(List.of(), INSTANCE.assignments(), List.of())));
        assertThat(plan()).isEmpty();

        Assignment rival = new Assignment(new RunnerId("rival"), SELF, new Shard.Pipeline(0, 1, 0, 8), 1);
        InstanceId id = new InstanceId("other");
        instances.put(
                id, new Instance(id, MODEL, Sharding.PIPELINE, 1, INSTANCE.options(), List.of(rival), false, null));
        assertThat(plan()).containsExactly(new Action.StopRunner(DRIVER.runner()));
    }

    private void linked(Phase other) {
        given(Phase.READY, other, 0, 0);
        Connect.Builder links = Connect.newBuilder();
        INSTANCE.assignments()
                .forEach(held -> links.addRunnersBuilder()
                        .setRunnerId(held.runner().value())
                        .addAllHostFromRank(List.of("used", "used")));
        runners.put(
                DRIVER.runner(),
                new RunnerView(statuses.get(DRIVER.runner()), Duration.ZERO, 0, false, true, false, links.build()));
    }

    private void paths(Instant lastUsed, NodeTelemetry.Link... working) {
        telemetry = Map.of(
                SELF,
                new NodeTelemetry(
                        0,
                        0,
                        0,
                        0,
                        0,
                        Map.of(OTHER, List.of(working)),
                        List.of(),
                        Map.of(INSTANCE.id(), lastUsed),
                        Map.of(),
                        Achieved.NOTHING,
                        List.of()));
    }

    @Test
    void aDownloadIsBegunReportedAndDropped() {
        instances.clear();
        Downloads.Job job = Downloads.Job.of(download(OLD, Download.Phase.PENDING));
        listed.add(download(OLD, Download.Phase.PENDING));
        assertThat(plan()).containsExactly(new Action.BeginDownload(listed.getFirst(), MODEL));

        downloads.put(job, download(OLD, Download.Phase.ONGOING));
        assertThat(plan()).containsExactly(new Action.Submit(new Command.ReportDownload(downloads.get(job))));

        listed.clear();
        assertThat(plan()).containsExactly(new Action.DropDownload(job));
    }

    @Test
    void theListFollowsTheDiskUnlessAUserDeleted() {
        instances.clear();
        ShardKey key = store(OLD, 1, false);
        Download completed = listed.removeLast();
        assertThat(plan()).containsExactly(new Action.Submit(new Command.ReportDownload(completed)));

        deleted.add(key);
        assertThat(plan()).containsExactly(new Action.DeleteShard(key));

        shards.clear();
        listed.add(completed);
        assertThat(plan()).containsExactly(new Action.Submit(new Command.ForgetDownload(SELF, MODEL.id(), OLD)));
    }

    @Test
    void onlyAUsersDeletionFreesBytes() {
        ShardKey key = store(OLD, 1, false);
        ClusterState before = state(1);
        listed.clear();
        Deletions deletions = new Deletions(SELF);

        deletions.observe(before, state(2));
        assertThat(deletions.among(shards)).as("after a merge").isEmpty();

        deletions.noteSent(new Command.ForgetDownload(SELF, MODEL.id(), OLD));
        deletions.observe(before, state(1));
        assertThat(deletions.among(shards)).as("after an eviction").isEmpty();

        deletions.observe(before, state(1));
        assertThat(deletions.among(shards)).containsExactly(key);
        store(DRIVER.shard(), 2, false);
        assertThat(deletions.among(shards)).as("with a shard fetched since").containsExactly(key);
    }

    @Test
    void evictsTheLeastRecentlyUsedOnceTheModelServes() {
        store(new Shard.Pipeline(0, 2, 0, 1), 1, true);
        ShardKey oldest = store(new Shard.Pipeline(0, 2, 0, 2), 2, false);
        store(OLD, 3, false);
        store(DRIVER.shard(), 0, false);

        given(Phase.LOADING, Phase.LOADING, 0, 0);
        assertThat(plan()).isEmpty();
        given(Phase.READY, Phase.READY, 0, 0);
        assertThat(plan()).containsExactly(new Action.DeleteShard(oldest));
    }

    private ShardKey store(Shard shard, long usedAt, boolean kept) {
        ShardKey key = ShardKey.of(MODEL.fingerprint(), shard);
        shards.add(new StoredShard(key, MODEL.id(), shard, 60, true, kept, false, Instant.ofEpochSecond(usedAt)));
        listed.add(download(shard, Download.Phase.COMPLETED));
        return key;
    }

    private void given(Phase own, Phase other, int silentSeconds, int failures) {
        statuses.put(FIRST.runner(), new RunnerStatus(other, 1, null));
        statuses.put(DRIVER.runner(), new RunnerStatus(own, 2, null));
        runners.put(
                DRIVER.runner(),
                new RunnerView(
                        statuses.get(DRIVER.runner()),
                        Duration.ofSeconds(silentSeconds),
                        failures,
                        false,
                        false,
                        false,
                        null));
    }

    private List<Action> plan() {
        var files = new LocalState.OwnFiles(List.of(), Set.of(), true);
        return Plan.plan(
                state(1),
                new LocalState(
                        SELF,
                        runners,
                        Map.of(INSTANCE.id(), settled),
                        files,
                        shards,
                        downloads,
                        deleted,
                        100,
                        telemetry,
                        NOW));
    }

    private ClusterState state(long epoch) {
        var models = Map.of(MODEL.id(), new KnownModel(MODEL, Set.of(OTHER), null));
        return new ClusterState(epoch, 1, SELF, nodes, models, instances, statuses, List.copyOf(listed), Map.of());
    }

    private static Download download(Shard shard, Download.Phase phase) {
        return new Download(SELF, MODEL.id(), shard, phase, null);
    }

    private static NodeInfo node(NodeId id) {
        return new NodeInfo(
                id,
                id.value(),
                "",
                List.of("127.0.0.1"),
                1,
                1,
                new NodeInfo.Hardware(
                        "", "", "", 1, 1e9, 1e10, MemoryPools.UNKNOWN, KernelSpeeds.UNKNOWN, Map.of(), List.of()));
    }
}
