package dev.caravan.worker.proof;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.worker.compute.AllReduce;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.llama.Offload;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import java.util.Random;
import java.util.function.Consumer;
import java.util.stream.IntStream;

/** Runs the same uneven steps through any split of a model, in this process, and collects the logits. */
public final class SplitRun {
    /** Pairs of a sequence and its rows. They pass a 16-token window, come in no order, and include a step with no logits. */
    private static final int[][] STEPS = {
        {2, 21, 0, 7}, {1, 9}, {3, 5, 1, 5, 0, 1, 2, 1}, {2, 1, 0, 1, 3, 1, 1, 1}, {0, 18, 2, 1}, {3, 1}
    };

    private SplitRun() {}

    public static float[] logits(Path model, List<Shard> shards, Path folder) throws IOException {
        return logits(model, shards, folder, Offload.DEFAULT, steps());
    }

    public static float[] logits(Path model, List<Shard> shards, Path folder, Offload offload, List<Step> steps)
            throws IOException {
        Gguf header = Gguf.open(model);
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : shards) {
            specs.add(TinyModels.cut(model, header, shard, folder).on(offload));
        }
        try {
            return logits(specs, vocabularySize(header), steps);
        } finally {
            for (ShardSpec spec : shards.size() > 1 ? specs : List.<ShardSpec>of()) {
                Files.delete(spec.model());
                Files.deleteIfExists(Objects.requireNonNullElse(spec.vocabulary(), spec.model()));
            }
        }
    }

    public static float[] uncut(Path model) throws IOException {
        return uncut(model, steps());
    }

    /** The same rows, each in a step of its own. */
    public static float[] uncutRowByRow(Path model) throws IOException {
        List<Step> single = new ArrayList<>();
        for (Step step : steps()) {
            for (int row = 0; row < step.size(); row++) {
                single.add(new Step(1));
                single.getLast().add(step.token(row), step.position(row), step.sequence(row), step.wantsLogits(row));
            }
        }
        return uncut(model, single);
    }

    public static float[] logits(List<ShardSpec> specs, int vocabulary) throws IOException {
        return logits(specs, vocabulary, steps());
    }

    private static float[] uncut(Path model, List<Step> steps) throws IOException {
        Gguf header = Gguf.open(model);
        ShardSpec whole = TinyModels.whole(model, new Shard.Pipeline(0, 1, 0, header.layerCount()));
        return logits(List.of(whole), vocabularySize(header), steps);
    }

    private static int vocabularySize(Gguf header) {
        return (int) header.tensor("token_embd.weight").orElseThrow().size(1);
    }

    public static float[] logits(List<ShardSpec> specs, int vocabulary, List<Step> steps) throws IOException {
        int rows = steps.stream()
                .mapToInt(step -> (int) IntStream.range(0, step.size())
                        .filter(step::wantsLogits)
                        .count())
                .sum();
        float[] logits = new float[rows * vocabulary];
        if (specs.getFirst().shard() instanceof Shard.Tensor) {
            tensor(specs, steps, logits, vocabulary, _ -> {});
        } else {
            pipeline(specs, steps, logits, vocabulary);
        }
        return logits;
    }

    /** Shows each rank of a tiny model once it has run the steps. */
    public static void afterRanks(List<ShardSpec> ranks, List<Step> steps, Consumer<LlamaShard> viewer) {
        tensor(ranks, steps, new float[320 * steps.stream().mapToInt(Step::size).sum()], 320, viewer);
    }

    /** Squared error over squared logits. */
    public static double error(float[] expected, float[] actual) {
        double differences = 0;
        double squares = 0;
        for (int i = 0; i < expected.length; i++) {
            double difference = expected[i] - actual[i];
            differences += difference * difference;
            squares += (double) expected[i] * expected[i];
        }
        return differences / squares;
    }

    /** The error of the median row of a tiny model's logits. */
    public static double medianError(float[] expected, float[] actual) {
        double[] rows = IntStream.iterate(0, start -> start < expected.length, start -> start + 320)
                .mapToDouble(start -> error(
                        Arrays.copyOfRange(expected, start, start + 320),
                        Arrays.copyOfRange(actual, start, start + 320)))
                .sorted()
                .toArray();
        return rows[rows.length / 2];
    }

    /** Steps of 1 row, or 9 and more. A GPU has a kernel for each count between, which can take seconds to compile. */
    public static List<Step> fewKernelSteps() {
        return steps(new int[][] {{2, 21, 0, 9}, {1, 9}, {1, 9, 0, 9}, {2, 1}}, 21);
    }

    public static List<Step> steps() {
        return steps(STEPS, 2);
    }

    /** Up to {@code logitRows} of each sequence want logits, except in the second step. */
    public static List<Step> steps(int[][] script, int logitRows) {
        Random random = new Random(7);
        int[] positions = new int[4];
        List<Step> steps = new ArrayList<>();
        for (int[] parts : script) {
            Step step = new Step(64);
            for (int part = 0; part < parts.length; part += 2) {
                for (int left = parts[part + 1]; left > 0; left--) {
                    step.add(
                            random.nextInt(5, 320),
                            positions[parts[part]]++,
                            parts[part],
                            left <= logitRows && steps.size() != 1);
                }
            }
            steps.add(step);
        }
        return steps;
    }

    private static void pipeline(List<ShardSpec> specs, List<Step> steps, float[] logits, int vocabulary)
            throws IOException {
        List<LlamaShard> stages = new ArrayList<>();
        try {
            for (ShardSpec spec : specs) {
                stages.add(new LlamaShard(spec, null, _ -> {}));
            }
            int collected = 0;
            for (Step step : steps) {
                if (stages.size() > 1) {
                    stages.getLast().embed(step, stages.getFirst().activations());
                }
                for (int rank = 0; rank < stages.size(); rank++) {
                    if (rank > 0) {
                        stages.get(rank)
                                .activations()
                                .copyFrom(stages.get(rank - 1).activations());
                    }
                    stages.get(rank).forward(step);
                }
                collected = collect(stages.getLast(), step, logits, collected, vocabulary);
            }
        } finally {
            stages.forEach(LlamaShard::close);
        }
    }

    /** Ranks take turns: in use each has a process of its own, and a GPU back end is not safe on several threads. */
    private static void tensor(
            List<ShardSpec> specs, List<Step> steps, float[] logits, int vocabulary, Consumer<LlamaShard> atEnd) {
        TurnTakingRanks ranks = new TurnTakingRanks(specs.size());
        ranks.run(rank -> {
            ShardSpec spec = specs.get(rank);
            AllReduce sum = ranks.sumFor(rank);
            try (LlamaShard shard = new LlamaShard(spec, sum, _ -> {})) {
                int collected = 0;
                for (Step step : steps) {
                    if (spec.shard().isDriver()) {
                        shard.embed(step, shard.activations());
                    } else {
                        shard.activations().fill((byte) 0);
                    }
                    sum.sum(shard.activations(), step.size() * shard.embeddedWidth());
                    shard.forward(step);
                    collected = collect(shard, step, logits, collected, vocabulary);
                }
                atEnd.accept(shard);
            } catch (IOException e) {
                throw new UncheckedIOException(e);
            }
        });
    }

    private static int collect(LlamaShard shard, Step step, float[] logits, int collected, int vocabulary) {
        int next = collected;
        for (int row = 0; row < step.size(); row++) {
            if (step.wantsLogits(row)) {
                shard.copyLogits(
                        row,
                        MemorySegment.ofArray(logits),
                        ((long) next++ * vocabulary + shard.logitsStart()) * Float.BYTES);
            }
        }
        return next;
    }
}
