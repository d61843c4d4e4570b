package dev.caravan.worker.guess;

import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.DriverSettings;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.shard.Order;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.List;
import java.util.Random;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;

/** The real scheduler on stages that only wait. Its argument is any model file, for the tokenizer. */
public final class RingSimulation {
    private static final long STAGE_NANOS = 4_000_000;
    private static final int TOKENS = 1000;
    private static final int TOKEN = 9;

    /** As on a CPU, a step takes as long as its rows. The driver is the last stage, and skips what is stale. */
    private static final class WaitingStages implements Backbone {
        private final long[] freeAt;
        private final Deque<Long> arrivals = new ArrayDeque<>();
        private final float[] logits;

        WaitingStages(int stages, int vocabulary) {
            freeAt = new long[stages - 1];
            logits = new float[vocabulary];
            logits[TOKEN] = 1;
        }

        @Override
        public int stages() {
            return freeAt.length + 1;
        }

        @Override
        public void submit(Order order) {
            long at = System.nanoTime();
            for (int stage = 0; stage < freeAt.length; stage++) {
                at = Math.max(at, freeAt[stage]) + nanosOf(order);
                freeAt[stage] = at;
                order.addStageTime(nanosOf(order));
            }
            arrivals.add(at);
        }

        @Override
        public boolean finish(Order order) {
            waitUntil(arrivals.removeFirst());
            waitUntil(System.nanoTime() + (order.isStale() ? 0 : nanosOf(order)));
            order.addStageTime(nanosOf(order));
            return true;
        }

        @Override
        public float[] logits(Order order, int row) {
            return logits;
        }

        private static long nanosOf(Order order) {
            return STAGE_NANOS * order.step().size();
        }

        private static void waitUntil(long time) {
            while (System.nanoTime() < time) {
                LockSupport.parkNanos(time - System.nanoTime());
            }
        }
    }

    private RingSimulation() {}

    public static void main(String[] args) {
        NativeExit.after(() -> {
            Tokenizer tokenizer =
                    new Tokenizer(LlamaModel.loadVocabulary(Path.of(args[0])).pointer());
            for (int stages : List.of(4, 8)) {
                double plain = secondsPerToken(tokenizer, stages, 0, TOKENS / 10);
                for (double hitRate : List.of(0.6, 0.8)) {
                    System.out.printf(
                            "%d stages, hit rate %.1f: %.2fx; the formula gives %.2fx%n",
                            stages,
                            hitRate,
                            plain / secondsPerToken(tokenizer, stages, hitRate, TOKENS),
                            stages / (1 + (1 - hitRate) * (stages - 1)));
                }
            }
        });
    }

    private static double secondsPerToken(Tokenizer tokenizer, int stages, double hitRate, int tokens)
            throws IOException {
        List<Boolean> misses = new ArrayList<>(IntStream.range(0, tokens + 1)
                .mapToObj(index -> index >= hitRate * tokens)
                .toList());
        Collections.shuffle(misses, new Random(1));
        Scheduler scheduler = new Scheduler(
                new DriverSettings(4096, 1, true, ChunkSizes.CPU),
                new WaitingStages(stages, tokenizer.size()),
                tokenizer,
                new PrefixCache(1, 4096, new Rewinding(0, false), null),
                List.of(new Oracle(_ -> List.of(TOKEN), misses::get, hitRate)),
                MediaReader.NONE,
                () -> {});
        return (double) Answers.of(scheduler, TokenRequest.greedy("r", List.of(TOKEN), tokens))
                        .finished
                        .generationTime()
                        .toNanos()
                / 1e9
                / (tokens - 1);
    }
}
