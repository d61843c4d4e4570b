package dev.caravan.worker.telemetry;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.proto.runner.StepTimes;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LessonsTest {
    private static final long LAYER_BYTES = 100_000_000;
    private static final NodeId OTHER = new NodeId("other");
    private static final NodeInfo.Hardware PROBED_WHEN_BUSY = new NodeInfo.Hardware(
            "", "", "CPU", 1, 5e8, 1e9, MemoryPools.UNKNOWN, KernelSpeeds.UNKNOWN, Map.of(), List.of());

    @TempDir
    Path home;

    @Test
    void figuresFollowTheStepsAndOneBadReportChangesNothing() {
        Lessons lessons = open("this machine");
        report(lessons, LAYER_BYTES, 0.04, 0);
        report(lessons, LAYER_BYTES, 0.04, 0);
        report(lessons, LAYER_BYTES, 4, 0);
        assertThat(rates(lessons)).isEqualTo(new Achieved.Rates(1e10, 2e10));

        IntStream.range(0, 4).forEach(_ -> report(lessons, LAYER_BYTES, 0.08, 0.005));
        assertThat(rates(lessons)).isEqualTo(new Achieved.Rates(5e9, 8e10));
    }

    @Test
    void aTinyModelTeachesOnlyOfItself() {
        Lessons lessons = open("this machine");
        report(lessons, 1000, 0.001, 0);

        assertThat(rates(lessons).decode()).isEqualTo(5e8);
        assertThat(achieved(lessons, "cable")
                        .ratesOf(PROBED_WHEN_BUSY, instance(1000).model(), Sharding.PIPELINE)
                        .decode())
                .isEqualTo(4e6);
    }

    @Test
    void sumsCountOnlyForThePathThatCarriedThem() {
        Lessons lessons = open("this machine");
        report(lessons, LAYER_BYTES, 0.04, 0);

        assertThat(achieved(lessons, "cable").exchanges())
                .isEqualTo(Map.of(OTHER, new Achieved.Exchange("cable", 1e-4, 2, 256)));
        assertThat(achieved(lessons, "wifi").exchanges()).isEmpty();
    }

    @Test
    void theyOutlastARestartButNotAnotherDeviceOrABusySpell() {
        try (Lessons lessons = open("this machine")) {
            report(lessons, LAYER_BYTES, 0.04, 0);
        }
        assertThat(rates(open("this machine")).decode()).isEqualTo(1e10);
        assertThat(rates(open("a new GPU")).decode()).isEqualTo(5e8);

        try (Lessons lessons = open("this machine")) {
            IntStream.range(0, 7).forEach(_ -> report(lessons, LAYER_BYTES, 40, 0));
        }
        assertThat(rates(open("this machine")).decode()).isEqualTo(5e8);
    }

    @Test
    void thoseOfABuildWithNoVersionAreKept() throws IOException {
        try (Lessons lessons = open("this machine")) {
            report(lessons, LAYER_BYTES, 0.04, 0);
        }
        Path file = home.resolve("speeds.json");
        Files.writeString(file, Files.readString(file).replace("; this machine", "Caravan null, ; this machine"));

        assertThat(file).content().contains("\"Caravan null, ");
        assertThat(rates(open("this machine")).decode()).isEqualTo(1e10);
    }

    private Lessons open(String identity) {
        return new Lessons(
                home.resolve("speeds.json"), new HardwareProbe.Result(PROBED_WHEN_BUSY, 1, List.of(), "", identity));
    }

    private static void report(Lessons lessons, long layerBytes, double decodeSeconds, double promptSeconds) {
        Instance instance = instance(layerBytes);
        lessons.learn(
                instance,
                instance.assignments().getFirst(),
                StepTimes.newBuilder()
                        .setDecodeSeconds(decodeSeconds)
                        .setExchangeSeconds(1e-4)
                        .setPromptSecondsPerRow(promptSeconds)
                        .build(),
                node -> Optional.of("cable").filter(_ -> node.equals(OTHER)));
    }

    private static Achieved achieved(Lessons lessons, String path) {
        return lessons.achieved(_ -> Optional.of(path));
    }

    private static Achieved.Rates rates(Lessons lessons) {
        return achieved(lessons, "cable").ratesOf(PROBED_WHEN_BUSY);
    }

    /** Eight layers on two equal ranks. */
    private static Instance instance(long layerBytes) {
        ModelCosts costs = new ModelCosts(
                Collections.nCopies(8, new ModelCosts.Layer(layerBytes, layerBytes, 0, 0, 0, 0)),
                0,
                0,
                false,
                2,
                1,
                Map.of(),
                "",
                ModelCosts.Extras.NONE);
        ModelCard card = new ModelCard(
                new ModelId("m"),
                "f" + layerBytes,
                "llama",
                "",
                1,
                8,
                64,
                1,
                1,
                List.of(),
                costs,
                new SplitLimits(null, new SplitLimits.Tensor(2, null)));
        List<Assignment> ranks = List.of(
                new Assignment(new RunnerId("a"), new NodeId("self"), new Shard.Tensor(0, List.of(1, 1)), 1),
                new Assignment(new RunnerId("b"), OTHER, new Shard.Tensor(1, List.of(1, 1)), 1));
        return new Instance(
                new InstanceId("i"), card, Sharding.TENSOR, 2, InstanceOptions.withContext(64), ranks, false, null);
    }
}
