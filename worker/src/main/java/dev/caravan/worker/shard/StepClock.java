package dev.caravan.worker.shard;

import dev.caravan.proto.runner.StepTimes;
import dev.caravan.worker.compute.AllReduce;
import dev.caravan.worker.compute.Step;
import java.util.Arrays;
import java.util.Optional;

/** Times a shard's steps, for its node to learn its speed from. The compute thread allocates nothing here. */
public final class StepClock {
    /** Predictions are for a short context. Further on, attention takes a growing part of a step. */
    private static final int LAST_POSITION = 2048;

    private static final int KEPT = 128;

    private final int fewestPromptRows;
    private final Samples decode = new Samples();
    private final Samples exchange = new Samples();
    private final Samples prompt = new Samples();
    private long startedAt;
    private long sumNanos;
    private int sums;

    /** A step with fewer rows than that says little of the rate at which prompts are read. */
    public StepClock(int fewestPromptRows) {
        this.fewestPromptRows = fewestPromptRows;
    }

    /** The same sums, with their time kept apart from the shard's own. */
    public AllReduce timing(AllReduce allReduce) {
        return (AllReduce.Tagged) (values, count, tag) -> {
            long start = System.nanoTime();
            allReduce.sum(values, count, tag);
            sumNanos += System.nanoTime() - start;
            sums++;
        };
    }

    void start() {
        sumNanos = 0;
        sums = 0;
        startedAt = System.nanoTime();
    }

    synchronized void stop(Step step) {
        double seconds = (double) (System.nanoTime() - startedAt - sumNanos) / 1e9;
        if (step.position(step.size() - 1) > LAST_POSITION) {
            return;
        }
        if (step.size() == 1) {
            decode.add(seconds);
            exchange.add(sums == 0 ? 0 : (double) sumNanos / 1e9 / sums);
        } else if (step.size() >= fewestPromptRows && !step.wantsLogits(0)) {
            prompt.add(seconds / step.size());
        }
    }

    /** The times since the last call, if there are any. For any thread. */
    public synchronized Optional<StepTimes> drain() {
        return decode.count == 0 && prompt.count == 0
                ? Optional.empty()
                : Optional.of(StepTimes.newBuilder()
                        .setDecodeSeconds(decode.drainMedian())
                        .setExchangeSeconds(exchange.drainMedian())
                        .setPromptSecondsPerRow(prompt.drainMedian())
                        .build());
    }

    private static final class Samples {
        private final double[] values = new double[KEPT];
        private int count;

        void add(double value) {
            if (count < KEPT) {
                values[count++] = value;
            }
        }

        double drainMedian() {
            Arrays.sort(values, 0, count);
            double median = count == 0 ? 0 : values[count / 2];
            count = 0;
            return median;
        }
    }
}
