package dev.caravan.master.log;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.master.placement.Clusters;
import dev.caravan.master.wire.EventCodec;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Fallback;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.state.ModelSettings;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.state.Upstream;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collections;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class FileJournalTest {
    private static final ModelCard MODEL = Clusters.model(2, 1024);
    private static final NodeInfo NODE = Clusters.node("a", 1024, 1);
    private static final Shard RANK = new Shard.Tensor(1, List.of(3, 1));
    private static final Instance INSTANCE = new Instance(
            new InstanceId("i"),
            MODEL,
            Sharding.TENSOR,
            2,
            new InstanceOptions(64, 3, KvCacheType.Q8_0, true, new ModelId("lora"), "{{ é }}"),
            List.of(new Assignment(new RunnerId("r"), NODE.id(), RANK, 5)),
            true,
            "why");
    private static final List<Event> EVENTS = List.of(
            new Event.NodeJoined(NODE),
            new Event.MasterElected(NODE.id()),
            new Event.ModelChanged(new KnownModel(
                    MODEL,
                    Set.of(NODE.id()),
                    new KnownModel.HubSource("o/r", "abc", List.of(new KnownModel.HubFile("f", 9, "00"))))),
            new Event.InstancePlaced(INSTANCE),
            new Event.RunnerChanged(new RunnerId("r"), RunnerStatus.failed("cause", false)),
            new Event.DownloadChanged(new Download(
                    NODE.id(), MODEL.id(), new Shard.Pipeline(0, 2, 0, 1), Download.Phase.FAILED, "cause")),
            new Event.SettingsChanged(MODEL.id(), new ModelSettings(List.of("alias"), Map.of("top_p", 0.5))));

    @TempDir
    Path folder;

    private static Ledger write(Path file, List<Event> events) throws IOException {
        try (FileJournal journal = new FileJournal(file)) {
            Ledger ledger = journal.recovered();
            for (Event event : events) {
                Wire.Batch batch = Wire.Batch.newBuilder()
                        .setEpoch(1)
                        .setIndex(ledger.state().index() + 1)
                        .setTime(7)
                        .addAllEvents(EventCodec.encode(List.of(event)))
                        .build();
                ledger = ledger.apply(batch);
                journal.append(batch, ledger);
            }
            return ledger;
        }
    }

    private static Ledger read(Path file) throws IOException {
        try (FileJournal journal = new FileJournal(file)) {
            return journal.recovered();
        }
    }

    /** Each was written by the release that had that version. */
    @ParameterizedTest
    @ValueSource(ints = {1, 2})
    void opensTheLogOfEachEarlierVersion(int version) throws IOException {
        Path file = folder.resolve("log");
        try (InputStream hex = getClass().getResourceAsStream("events-v" + version + ".hex")) {
            Files.write(file, HexFormat.of().parseHex(new String(hex.readAllBytes(), UTF_8).replaceAll("\\s", "")));
        }
        assertThat(read(file).state()).isEqualTo(Transitions.apply(ClusterState.EMPTY, 1, EVENTS.size(), EVENTS));
    }

    @Test
    void aWriteTornAnywhereLosesOnlyItself() throws IOException {
        Ledger before = write(folder.resolve("before"), EVENTS.subList(0, EVENTS.size() - 1));
        write(folder.resolve("after"), EVENTS);
        byte[] whole = Files.readAllBytes(folder.resolve("after"));
        for (int length = (int) Files.size(folder.resolve("before")); length < whole.length; length++) {
            byte[] torn = Arrays.copyOf(whole, length);
            assertThat(read(Files.write(folder.resolve("torn"), torn))).isEqualTo(before);
            assertThat(read(Files.write(folder.resolve("torn"), Arrays.copyOf(torn, whole.length + 64))))
                    .isEqualTo(before);
        }
        assertThat(write(folder.resolve("torn"), List.of(EVENTS.getLast())))
                .isEqualTo(read(folder.resolve("torn")))
                .isEqualTo(read(folder.resolve("after")));
    }

    @Test
    void staysBounded() throws IOException {
        Ledger ledger = write(folder.resolve("log"), Collections.nCopies(1100, EVENTS.getFirst()));
        assertThat(read(folder.resolve("log"))).isEqualTo(ledger);
        assertThat(Files.size(folder.resolve("log"))).isLessThan(10_000);
    }

    @Test
    void aLaterVersionIsRefusedAndLeftAlone() throws IOException {
        Path file = Files.write(folder.resolve("log"), HexFormat.of().parseHex("4352564c00000004"));
        assertThatThrownBy(() -> read(file)).hasMessageContaining("format version 4");
        assertThat(file).hasSize(8);
    }

    @Test
    void aChangeThatReachedNoDiskIsSaidSoAndWrittenLater() throws IOException {
        Path file = folder.resolve("missing/log");
        Ledger ledger = write(folder.resolve("other"), EVENTS);
        try (FileJournal journal = new FileJournal(file)) {
            journal.replace(ledger);
            assertThat(journal.problem().orElseThrow()).contains(file.toString());

            Files.createDirectory(file.getParent());
            journal.retry(ledger);
            assertThat(journal.problem()).isEmpty();
        }
        assertThat(read(file)).isEqualTo(ledger);
    }

    @Test
    void keepsEverySettingOfAModel() throws IOException {
        ModelSettings settings = new ModelSettings(
                List.of("alias"),
                Map.of(),
                new ModelId("draft"),
                new LoadSettings(Sharding.TENSOR, 2, Set.of(NODE.id()), INSTANCE.options(), Duration.ZERO),
                new Fallback(new ModelId("cloud"), Set.of(Fallback.Cause.values()), Duration.ofSeconds(5)),
                new Upstream(
                        URI.create("https://example.com/v1"),
                        "theirs",
                        List.of("chat"),
                        "work",
                        9,
                        Duration.ofMinutes(1)));
        write(folder.resolve("log"), List.of(new Event.SettingsChanged(MODEL.id(), settings)));

        assertThat(read(folder.resolve("log")).state().settingsOf(MODEL.id())).isEqualTo(settings);
    }
}
