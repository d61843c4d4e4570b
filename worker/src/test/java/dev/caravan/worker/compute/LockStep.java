package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.supervise.Scratch;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * The best that a tensor split could do: two ranks that sum through shared memory, with no link, node or client, against the
 * uncut model on two threads. Arguments: a model, and a number of rounds.
 */
public final class LockStep {
    private record Work(String name, int streams, int rowsEach, int steps) {}

    private static final List<Work> WORK =
            List.of(new Work("1 stream", 1, 1, 16), new Work("8 streams", 8, 1, 4), new Work("prompt", 1, 256, 1));

    private final AtomicLongArray arrived = new AtomicLongArray(32);
    private final float[][][] partial = new float[2][2][1 << 21];

    private LockStep() {}

    public static void main(String[] arguments) {
        NativeExit.after(() -> {
            Path folder = Files.createTempDirectory("lock-step");
            try {
                new LockStep().run(Path.of(arguments[0]), folder, Integer.parseInt(arguments[1]));
            } finally {
                Scratch.delete(folder);
            }
        });
    }

    private void run(Path model, Path folder, int rounds) throws Exception {
        InstanceOptions options = InstanceOptions.withContext(4096);
        LlamaShard whole = new LlamaShard(
                new ShardSpec(
                        model,
                        model,
                        null,
                        new Shard.Pipeline(0, 1, 0, Gguf.open(model).layerCount()),
                        options,
                        2),
                null,
                _ -> {});
        List<ExecutorService> threads =
                Stream.generate(Executors::newSingleThreadExecutor).limit(2).toList();
        List<LlamaShard> ranks = new ArrayList<>();
        for (Shard rank : TinyModels.ranks(List.of(1, 1))) {
            ShardSpec spec = TinyModels.cut(model, rank, folder).with(options, false);
            ranks.add(threads.get(rank.rank())
                    .submit(() -> new LlamaShard(spec, sumFor(rank.rank()), _ -> {}))
                    .get());
        }
        for (Work work : WORK) {
            double[] ratios = new double[rounds];
            for (int round = -1; round < rounds; round++) {
                Future<Long> other = threads.get(1).submit(() -> nanosFor(ranks.get(1), work));
                long split = Math.max(
                        threads.get(0)
                                .submit(() -> nanosFor(ranks.get(0), work))
                                .get(),
                        other.get());
                ratios[Math.max(0, round)] = (double) nanosFor(whole, work) / split;
                // Its thread pool spins for a while.
                Thread.sleep(50);
            }
            Arrays.sort(ratios);
            System.out.printf("%s: %.2f (%.2f-%.2f)%n", work.name, ratios[rounds / 2], ratios[0], ratios[rounds - 1]);
        }
    }

    private static long nanosFor(LlamaShard shard, Work work) {
        IntStream.range(0, work.streams).forEach(sequence -> shard.memory().truncate(sequence, 0));
        long start = System.nanoTime();
        int rows = work.streams * work.rowsEach;
        Step step = new Step(rows);
        for (int done = 0; done < work.steps; done++) {
            step.clear();
            for (int row = 0; row < rows; row++) {
                int position = done * work.rowsEach + row % work.rowsEach;
                step.add(300 + position % 16, position, row / work.rowsEach, work.rowsEach == 1);
            }
            for (int at = 0; at < rows * shard.width() && shard.activations().byteSize() > 0; at++) {
                shard.activations().setAtIndex(JAVA_FLOAT, at, at % 7 - 3);
            }
            shard.forward(step);
        }
        return System.nanoTime() - start;
    }

    private AllReduce sumFor(int rank) {
        return (values, count) -> {
            long turn = arrived.get(16 * rank) + 1;
            float[][] parts = partial[(int) (turn % 2)];
            MemorySegment.copy(values, JAVA_FLOAT, 0, parts[rank], 0, count);
            arrived.set(16 * rank, turn);
            while (arrived.get(16 * (1 - rank)) < turn) {
                Thread.onSpinWait();
            }
            for (int at = 0; at < count; at++) {
                values.setAtIndex(JAVA_FLOAT, at, parts[0][at] + parts[1][at]);
            }
        };
    }
}
