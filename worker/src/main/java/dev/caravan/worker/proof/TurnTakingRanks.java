package dev.caravan.worker.proof;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.worker.compute.AllReduce;
import dev.caravan.worker.compute.SumTag;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Phaser;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A thread for each rank, of which one runs at a time. They meet at each sum. */
final class TurnTakingRanks {
    private final ReentrantLock turn = new ReentrantLock();
    private final float[][] terms;
    private final int[] tags;
    private final Phaser meetings;
    private int[] tagsOfTotal = {};
    private float[] total = {};
    private volatile int sums;

    TurnTakingRanks(int count) {
        terms = new float[count][];
        tags = new int[count];
        meetings = new Phaser(count) {
            @Override
            protected boolean onAdvance(int phase, int parties) {
                add();
                return false;
            }
        };
    }

    /** Throws what the first rank to fail threw. */
    void run(IntConsumer rank) {
        AtomicReference<@Nullable RuntimeException> failure = new AtomicReference<>();
        try (ExecutorService threads = Executors.newCachedThreadPool()) {
            IntStream.range(0, terms.length)
                    .forEach(index -> threads.execute(() -> {
                        turn.lock();
                        try {
                            rank.accept(index);
                        } catch (RuntimeException e) {
                            failure.compareAndSet(null, e);
                        } finally {
                            turn.unlock();
                            // A rank that has left meets no other again, so one that waits for it must not wait for
                            // good.
                            meetings.forceTermination();
                        }
                    }));
        }
        RuntimeException first = failure.get();
        if (first != null) {
            throw first;
        }
    }

    AllReduce.Tagged sumFor(int rank) {
        return (values, count, tag) -> meet(rank, values, count, tag);
    }

    private void meet(int rank, MemorySegment values, int count, int tag) {
        terms[rank] = values.asSlice(0, (long) count * Float.BYTES).toArray(JAVA_FLOAT);
        tags[rank] = tag;
        int sumsBefore = sums;
        turn.unlock();
        meetings.arriveAndAwaitAdvance();
        turn.lock();
        if (sums == sumsBefore) {
            throw new IllegalStateException("Another rank did not come to a sum");
        }
        for (int other : tagsOfTotal) {
            SumTag.requireSame(tag, other);
        }
        MemorySegment.copy(total, 0, values, JAVA_FLOAT, 0, count);
    }

    private void add() {
        tagsOfTotal = tags.clone();
        total = new float[terms[0].length];
        for (float[] term : terms) {
            for (int i = 0; i < total.length; i++) {
                total[i] += term[i];
            }
        }
        sums = meetings.getPhase() + 1;
    }
}
