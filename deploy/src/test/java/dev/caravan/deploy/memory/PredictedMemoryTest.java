package dev.caravan.deploy.memory;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.deploy.cluster.Turns;
import dev.caravan.master.placement.Placement;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** Placement's figure for a shard against what llama.cpp takes, at a context so long that caches and scratch are most of it. */
@ExtendWith(Turns.class)
class PredictedMemoryTest {
    /** Placement's allowance for the JVM itself, which the measurement leaves out. */
    private static final long RUNNER_BYTES = 128L << 20;

    private static final long RANK_BYTES = 160L << 20;

    private static final List<String> STAGES = List.of(
            "deepseek32",
            "deepseek4",
            "glm-dsa",
            "grok",
            "kimi-k3",
            "kimi-linear",
            "laguna",
            "minimax-m3",
            "nemotron_h_moe",
            "qwen4exp",
            "step35");
    private static final List<String> RANKS = List.of("deepseek2", "deepseek4", "gemma4", "glm-dsa", "qwen35moe");

    @TempDir
    Path folder;

    @Test
    @EnabledOnOs(value = OS.LINUX, disabledReason = "It reads resident memory from /proc")
    void noShardTakesMoreThanPredictedOrUnderHalfOfIt() throws Exception {
        Map<String, Long> predicted = new LinkedHashMap<>();
        for (String architecture : STAGES) {
            predict(architecture, Sharding.PIPELINE, predicted);
        }
        for (String architecture : RANKS) {
            predict(architecture, Sharding.TENSOR, predicted);
        }
        List<String> command = new ArrayList<>(List.of(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "--enable-native-access=ALL-UNNAMED",
                "--sun-misc-unsafe-memory-access=allow",
                "-XX:TieredStopAtLevel=1",
                "-XX:+UseSerialGC",
                "-Xms48m",
                "-Xmx48m",
                "-XX:+AlwaysPreTouch",
                "-Dcaravan.natives=" + System.getProperty("caravan.natives"),
                "-cp",
                System.getProperty("java.class.path"),
                ResidentMemory.class.getName()));
        command.addAll(predicted.keySet());
        ProcessBuilder child =
                new ProcessBuilder(command).redirectError(folder.resolve("log").toFile());
        // Otherwise glibc keeps what one shard freed, and the next seems to need none.
        child.environment().put("MALLOC_MMAP_THRESHOLD_", "65536");
        Iterator<String> lines = child.start().inputReader(UTF_8).lines().iterator();
        Map<String, Double> ratios = new LinkedHashMap<>();
        predicted.forEach((shard, bytes) -> ratios.put(
                shard.substring(shard.lastIndexOf('/') + 1),
                (double) Stream.of(lines.next().split(" ", -1))
                                .mapToLong(Long::parseLong)
                                .sum()
                        / (double) bytes));
        System.out.println("Taken over predicted: " + ratios);
        assertThat(ratios)
                .allSatisfy((shard, ratio) -> assertThat(ratio).as(shard).isBetween(0.5, 1.0));
    }

    private void predict(String architecture, Sharding sharding, Map<String, Long> predicted) throws IOException {
        Path model = TinyModels.writeForProof(folder, architecture, 12);
        ModelCard card = ModelCards.describe(new ModelId(architecture), "", Gguf.open(model));
        Map<NodeId, NodeInfo> nodes = Stream.of("a", "b")
                .map(name -> new NodeInfo(
                        new NodeId(name),
                        name,
                        "1",
                        List.of("127.0.0.1"),
                        1,
                        2,
                        new NodeInfo.Hardware(
                                "",
                                "",
                                "CPU",
                                64L << 30,
                                1e11,
                                1e12,
                                MemoryPools.UNKNOWN,
                                KernelSpeeds.UNKNOWN,
                                Map.of(),
                                List.of())))
                .collect(Collectors.toMap(NodeInfo::id, node -> node));
        ClusterState state = new ClusterState(
                1,
                1,
                null,
                nodes,
                Map.of(card.id(), new KnownModel(card, nodes.keySet(), null)),
                Map.of(),
                Map.of(),
                List.of(),
                Map.of());
        Preview preview = Placement.previews(
                        state,
                        Map.of(),
                        new PlacementRequest(card, sharding, 2, Set.of(), ResidentMemory.OPTIONS),
                        () -> UUID.randomUUID().toString())
                .stream()
                .filter(each -> each.sharding() == sharding && each.nodeCount() == 2)
                .findFirst()
                .orElseThrow();
        assertThat(preview).isInstanceOf(Preview.Possible.class);
        for (Assignment assignment : ((Preview.Possible) preview).instance().assignments()) {
            String part = assignment.shard() instanceof Shard.Pipeline stage
                    ? stage.startLayer() + "," + stage.endLayer()
                    : String.valueOf(assignment.shard().rank());
            predicted.put(
                    model + "," + part,
                    assignment.memoryBytes() - (sharding == Sharding.TENSOR ? RANK_BYTES : RUNNER_BYTES));
        }
    }
}
