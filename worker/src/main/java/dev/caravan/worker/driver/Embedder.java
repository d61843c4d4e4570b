package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.compute.Pooling;
import dev.caravan.worker.compute.ShardCompute;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;

/** Serves an embedding model, which always runs whole. Each step pools as many inputs as fit in it. */
public final class Embedder implements Workload {
    private static final class Job {
        final Deque<List<Integer>> inputs;
        final Consumer<float[]> onVector;
        final BooleanSupplier cancelled;
        final CompletableFuture<Void> done = new CompletableFuture<>();

        Job(List<List<Integer>> inputs, Consumer<float[]> onVector, BooleanSupplier cancelled) {
            this.inputs = new ArrayDeque<>(inputs);
            this.onVector = onVector;
            this.cancelled = cancelled;
        }
    }

    private final ShardCompute compute;
    private final Tokenizer tokenizer;
    private final int capacity;
    private final int sequences;
    private final Runnable wake;
    private final Step step;
    private final BlockingQueue<Job> jobs = new LinkedBlockingQueue<>();

    private final Pooling pooling;

    /**
     * For inputs that fit in one step.
     *
     * @deprecated Use the constructor that takes a {@link Pooling}.
     */
    @Deprecated
    public Embedder(ShardCompute compute, Tokenizer tokenizer, int capacity, int sequences, Runnable wake) {
        this(compute, tokenizer, capacity, new Pooling(0, capacity), sequences, wake);
    }

    /** {@code capacity} is the most tokens in a step. */
    public Embedder(
            ShardCompute compute, Tokenizer tokenizer, int capacity, Pooling pooling, int sequences, Runnable wake) {
        this.pooling = pooling;
        this.compute = compute;
        this.tokenizer = tokenizer;
        this.capacity = capacity;
        this.sequences = sequences;
        this.wake = wake;
        this.step = new Step(capacity);
    }

    @Override
    public Generation generate(TokenRequest request, AnswerListener listener) {
        throw new CaravanException(Failure.INVALID_REQUEST, "This is an embedding model, and cannot generate text.");
    }

    @Override
    public CompletableFuture<Void> embed(
            List<List<Integer>> inputs, Consumer<float[]> onVector, BooleanSupplier cancelled) {
        for (List<Integer> input : inputs) {
            if (input.isEmpty()) {
                throw new CaravanException(Failure.INVALID_REQUEST, "An input is empty.");
            }
            if (input.size() > pooling.longestInput()) {
                throw new ContextExceededException(input.size(), pooling.longestInput());
            }
            tokenizer.requireKnown(input, "An input");
        }
        if (jobs.size() >= Scheduler.QUEUE_LENGTH) {
            throw new CaravanException(
                    Failure.OVERLOADED,
                    "The model is busy: %d requests are waiting.".formatted(Scheduler.QUEUE_LENGTH));
        }
        Job job = new Job(inputs, onVector, cancelled);
        jobs.add(job);
        wake.run();
        return job.done;
    }

    /** @deprecated Use {@link #forecast}. */
    @Deprecated
    @Override
    public int cachedPrefix(List<Integer> tokens) {
        return 0;
    }

    @Override
    public void warmUp(Runnable onDone) {
        jobs.add(new Job(List.of(List.of(0)), _ -> onDone.run(), () -> false));
    }

    @Override
    public boolean work() {
        Job job = jobs.peek();
        if (job == null) {
            return false;
        }
        if (!job.inputs.isEmpty() && job.inputs.getFirst().size() > capacity) {
            poolInParts(job);
        } else {
            poolSeveral(job);
        }
        jobs.remove();
        if (job.inputs.isEmpty() || job.cancelled.getAsBoolean()) {
            job.done.complete(null);
        } else {
            // To the back of the line, so that a large batch does not hold up a single query.
            jobs.add(job);
        }
        return true;
    }

    private void poolSeveral(Job job) {
        step.clear();
        int pooled = 0;
        while (pooled < sequences
                && !job.inputs.isEmpty()
                && step.size() + job.inputs.getFirst().size() <= capacity) {
            int position = 0;
            for (int token : job.inputs.removeFirst()) {
                step.add(token, position++, pooled, true);
            }
            pooled++;
        }
        if (pooled > 0) {
            compute.forward(step);
        }
        for (int sequence = 0; sequence < pooled; sequence++) {
            job.onVector.accept(compute.pooledEmbedding(sequence));
            compute.memory().truncate(sequence, 0);
        }
    }

    private void poolInParts(Job job) {
        List<Integer> input = job.inputs.removeFirst();
        float[] vector = {};
        for (int start = 0; start < input.size() && !job.cancelled.getAsBoolean(); start += capacity) {
            step.clear();
            for (int at = start; at < Math.min(input.size(), start + capacity); at++) {
                step.add(input.get(at), at, 0, true);
            }
            compute.forward(step);
            vector = pooling.join(vector, start, compute.pooledEmbedding(0), step.size());
        }
        compute.memory().truncate(0, 0);
        job.onVector.accept(vector);
    }
}
