package dev.caravan.worker;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.worker.hub.LoopbackHub;
import dev.caravan.worker.store.DemoModel;
import dev.caravan.worker.telemetry.SavedHardware;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** Two whole workers, with real runners, around a control plane in memory. */
@Timeout(240)
@ExtendWith(ChildCache.class)
class WorkerTest {
    private static final NodeId HOLDER = new NodeId("holder");
    private static final NodeId EMPTY = new NodeId("empty");

    /** Timing and proving the device takes many seconds, so the first worker does it for all. */
    private static String measuredHardware;

    @TempDir
    Path temp;

    private final LoopbackHub hub = new LoopbackHub();
    private final OneProcessCluster cluster = new OneProcessCluster();
    private final ConditionFactory soon = await().atMost(Duration.ofSeconds(90));
    private Worker holder;
    private Worker empty;

    @BeforeEach
    void start() throws IOException {
        holder = join(HOLDER);
        empty = join(EMPTY);
    }

    @AfterEach
    void stop() {
        holder.close();
        empty.close();
        hub.close();
    }

    @Test
    void anInstanceIsFetchedLinkedRestartedAndEvicted() throws IOException {
        Files.createSymbolicLink(temp.resolve("holder/models/Demo.gguf"), DemoModel.path());
        Files.writeString(temp.resolve("holder/models/bad.gguf"), "This is not a model at all.");
        ModelCard card = empty.models().resolve("demo").card();
        assertThatThrownBy(() -> empty.models().resolve("BAD")).hasMessageContainingAll("node holder", "not a GGUF");
        assertThatThrownBy(() -> empty.models().resolve("../holder/models/Demo"))
                .hasMessageContaining("was not found. The cluster has Demo");

        RunnerId first = new RunnerId("first");
        RunnerId driver = new RunnerId("driver");
        var instance = new Instance(
                InstanceId.random(),
                card,
                Sharding.PIPELINE,
                2,
                InstanceOptions.withContext(64),
                List.of(
                        new Assignment(first, EMPTY, new Shard.Pipeline(0, 2, 0, 5), 1),
                        new Assignment(driver, HOLDER, new Shard.Pipeline(1, 2, 5, 30), 1)),
                false,
                null);
        cluster.apply(new Command.CreateInstance(instance, List.of()));
        soon.until(() ->
                cluster.state.isReady(instance) && cluster.state.downloads().size() == 2);

        ProcessHandle.current()
                .children()
                .filter(child -> child.info().commandLine().orElse("").endsWith("RunnerMain"))
                .findFirst()
                .orElseThrow()
                .destroyForcibly();
        soon.until(() -> cluster.commands.stream()
                .anyMatch(command -> command instanceof Command.ReportRunner report
                        && String.valueOf(report.status().error()).contains("SIGKILL")));
        soon.until(() -> cluster.state.isReady(instance));

        empty.telemetry().recordUse(instance.id());
        soon.untilAsserted(() -> assertThat(holder.telemetry().latest()).hasEntrySatisfying(EMPTY, figures -> {
            assertThat(figures.lastUsed()).containsKey(instance.id());
            assertThat(figures.links()).containsKey(HOLDER);
        }));

        cluster.apply(new Command.DeleteInstance(instance.id()));
        soon.until(() -> cluster.state.downloads().isEmpty());
        assertThat(temp.resolve("empty/store")).isEmptyDirectory();
    }

    @Test
    void aHubModelIsAddedFromItsHeaderDownloadedAndDeleted() throws IOException {
        byte[] file = Files.readAllBytes(DemoModel.path());
        hub.put("acme/Demo-GGUF", "demo-Q4_1.gguf", file);

        ModelCard card =
                empty.models().resolve("https://huggingface.co/acme/demo-gguf").card();
        assertThat(card.id().value()).isEqualTo("acme/Demo-GGUF:Q4_1");
        assertThat(hub.bytesServed.get()).isLessThan(3_000_000);

        cluster.apply(new Command.StartDownload(HOLDER, card.id(), new Shard.Pipeline(0, 1, 0, 30)));
        soon.until(() -> cluster.state.models().get(card.id()).holders().contains(HOLDER));
        hub.bytesServed.set(0);
        cluster.apply(new Command.StartDownload(EMPTY, card.id(), new Shard.Pipeline(1, 2, 20, 30)));
        soon.until(() ->
                cluster.state.downloads().stream().allMatch(download -> download.phase() == Download.Phase.COMPLETED));
        assertThat(hub.bytesServed).hasValue(0);
        assertThat(cluster.state.downloads()).hasSize(2);

        cluster.apply(new Command.DeleteDownload(HOLDER, card.id()));
        soon.until(() -> cluster.state.models().get(card.id()).holders().isEmpty());
        assertThat(temp.resolve("holder/store")).isEmptyDirectory();
        assertThat(temp.resolve("empty/store")).isNotEmptyDirectory();
    }

    @Test
    void addingAgainTakesTheNewestCommit() throws IOException {
        byte[] file = Files.readAllBytes(DemoModel.path());
        hub.put("acme/demo", "demo-Q4_1.gguf", file);
        Set<String> fingerprints = new HashSet<>(
                Set.of(empty.models().add("acme/demo").model().card().fingerprint()));

        hub.push("acme/demo", "another-Q4_1.gguf", new byte[9]);
        hub.bytesServed.set(0);
        assertThat(empty.models().resolve("acme/demo").hub().revision()).isEqualTo(LoopbackHub.COMMIT);
        KnownModel moved = empty.models().add("acme/demo").model();
        assertThat(moved.hub().revision()).isEqualTo(hub.commit);
        assertThat(moved.card().fingerprint()).isIn(fingerprints);
        assertThat(hub.bytesServed).hasValue(0);

        for (int edit = 0; edit < 2; edit++) {
            file = file.clone();
            file[5_000_000]++;
            hub.push("acme/demo", "demo-Q4_1.gguf", file);
            fingerprints.add(
                    holder.models().add("acme/demo:q4_1").model().card().fingerprint());
        }
        assertThat(fingerprints).hasSize(3);

        hub.hidden.add("acme/demo");
        assertThat(empty.models().add("acme/demo").warning()).contains("stays at commit " + hub.commit, "(401)");
    }

    @Test
    void anEditIsNoticedAcrossARestart() throws IOException {
        byte[] file = Files.readAllBytes(DemoModel.path());
        Path path = Files.write(temp.resolve("holder/models/demo.gguf"), file);
        String before = holder.models().resolve("demo").card().fingerprint();
        holder.close();
        file[5_000_000]++;
        Files.write(path, file);

        holder = join(HOLDER);
        soon.untilAsserted(() ->
                assertThat(holder.models().resolve("demo").card().fingerprint()).isNotEqualTo(before));
    }

    private Worker join(NodeId id) throws IOException {
        Path home = temp.resolve(id.value());
        var settings = new WorkerSettings(
                home,
                List.of(Files.createDirectories(home.resolve("models"))),
                1,
                0,
                "127.0.0.1",
                hub.settings(""),
                0,
                0,
                ClusterSecurity.none(),
                Map.of(),
                List.of());
        if (measuredHardware != null) {
            Files.writeString(home.resolve("hardware.json"), measuredHardware);
        }
        Worker worker = Worker.open(settings);
        if (measuredHardware == null) {
            measuredHardware = SavedHardware.withHeadroom(home.resolve("hardware.json"));
        }
        cluster.join(id, worker);
        return worker;
    }
}
