package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.AnswerListener;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.DriverSettings;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.shard.LocalShard;
import dev.caravan.worker.shard.WholeBackbone;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;

/** What would cost time on a GPU, as the stand-in counts it. {@link MetalTest} runs these in a process that has it. */
final class MetalCounts {
    private static final int TOKENS = 10;

    private MetalCounts() {}

    static void aTokenIsOneReusedGraphAndOneWait(Path folder) throws IOException {
        for (String architecture : List.of("llama", "qwen35")) {
            Path file = TinyModels.writeForProof(folder, architecture, 8);
            List<Shard> shards = new ArrayList<>(TinyModels.stages(List.of(0, 4, 8)));
            shards.add(new Shard.Pipeline(0, 1, 0, 8));
            for (Shard shard : shards) {
                try (LlamaShard compute =
                        new LlamaShard(TinyModels.cut(file, shard, folder).on(MetalStandIn.GPU), null, _ -> {})) {
                    compute.forward(tokenAt(0));
                    compute.forward(tokenAt(1));
                    MetalStandIn.set("builds", 0);
                    for (int position = 2; position < TOKENS; position++) {
                        Step step = tokenAt(position);
                        assertThat(MetalStandIn.during("waits", () -> compute.forward(step)))
                                .as("waits of %s %s", architecture, shard)
                                .isOne();
                    }
                    assertThat(MetalStandIn.get("builds"))
                            .as("builds of %s %s", architecture, shard)
                            .isZero();
                }
            }
        }
    }

    static void aWrongGuessOnAHybridModelKeepsTheGraph(Path folder) throws IOException {
        ShardSpec spec =
                TinyModels.cut(TinyModels.writeForProof(folder, "qwen35", 8), new Shard.Pipeline(0, 1, 0, 8), folder);
        try (LlamaShard compute = new LlamaShard(spec.on(MetalStandIn.GPU).withSnapshots(3), null, _ -> {})) {
            for (int round = 0, length = 0; round < TOKENS; round++) {
                Step step = rowsFrom(length, 4, true);
                int builds = (int) MetalStandIn.during("builds", () -> compute.forward(step));
                assertThat(builds > 0).as("a build in round %d", round).isEqualTo(round < 2);
                length += 1 + round % 4;
                compute.memory().truncate(0, length);
            }
        }
    }

    static void severalGpusAreNotWaitedForBetweenAPromptsChunks(Path folder) throws IOException {
        ShardSpec spec = TinyModels.cut(
                        TinyModels.writeForProof(folder, "llama", 4), new Shard.Pipeline(0, 1, 0, 4), folder)
                .with(new InstanceOptions(4096, 1, KvCacheType.F16, false, null, null), false);
        List<float[]> logits = new ArrayList<>();
        for (Offload devices : List.of(new Offload(List.of(), 0), MetalStandIn.GPU)) {
            try (LlamaShard compute = new LlamaShard(spec.on(devices), null, _ -> {})) {
                for (int chunk = 0; chunk < 3; chunk++) {
                    Step step = rowsFrom(chunk * compute.stepRows(), compute.stepRows(), false);
                    assertThat(MetalStandIn.during("waits", () -> compute.forward(step)))
                            .isEqualTo(devices.equals(MetalStandIn.GPU) ? 1 : 0);
                    assertThat(compute.overlapped()).isEqualTo(compute.model().isOnSeveralGpus());
                }
                compute.forward(tokenAt(3 * compute.stepRows()));
                logits.add(new float[compute.logitsCount()]);
                compute.copyLogits(0, MemorySegment.ofArray(logits.getLast()), 0);
                compute.forward(tokenAt(3 * compute.stepRows() + 1));
                assertThat(compute.overlapped()).isFalse();
            }
        }
        assertThat(logits.getFirst()).containsExactly(logits.getLast(), within(1e-3f));
    }

    static void aShortRequestDoesNotAttendOverAnIdleOnesCells(Path folder) throws IOException {
        Path file = TinyModels.writeForProof(folder, "llama", 2);
        InstanceOptions options = new InstanceOptions(4096, 4, KvCacheType.F16, false, null, null);
        ShardSpec spec = TinyModels.cut(file, new Shard.Pipeline(0, 1, 0, 2), folder)
                .on(MetalStandIn.GPU)
                .with(options, false);
        try (LlamaShard compute = new LlamaShard(spec, null, _ -> {})) {
            Scheduler scheduler = new Scheduler(
                    new DriverSettings(4096, 4, false, ChunkSizes.GPU),
                    new WholeBackbone(new LocalShard(compute, null, () -> {})),
                    new Tokenizer(compute.model().pointer()),
                    new PrefixCache(
                            4,
                            4096,
                            new Rewinding(0, false),
                            null,
                            new Keeping(() -> Keeping.spareCells(16_384), true, true)),
                    () -> {});
            List<Integer> lengthy = new Random(1).ints(1800, 5, 320).boxed().toList();

            assertThat(MetalStandIn.during("cells", () -> answer(scheduler, lengthy)))
                    .isEqualTo(2048);
            assertThat(MetalStandIn.during("cells", () -> answer(scheduler, List.of(9, 8, 7, 6))))
                    .isEqualTo(256);
            assertThat(scheduler.forecast(lengthy, CacheScope.SHARED).cachedTokens())
                    .isGreaterThan(1790);
        }
    }

    private static void answer(Scheduler scheduler, List<Integer> prompt) {
        AtomicBoolean done = new AtomicBoolean();
        scheduler.generate(TokenRequest.greedy("", prompt, 4), new AnswerListener() {
            @Override
            public void onEvent(TokenEvent event) {
                done.set(event instanceof TokenEvent.Finished);
            }

            @Override
            public void onFailure(CaravanException failure) {
                throw failure;
            }
        });
        for (int call = 0; call < 1000 && !done.get(); call++) {
            scheduler.work();
        }
        assertThat(done).isTrue();
    }

    private static Step tokenAt(int position) {
        return rowsFrom(position, 1, true);
    }

    private static Step rowsFrom(int position, int count, boolean logits) {
        Step step = new Step(count);
        IntStream.range(position, position + count).forEach(at -> step.add(5 + at % 300, at, 0, logits));
        return step;
    }
}
