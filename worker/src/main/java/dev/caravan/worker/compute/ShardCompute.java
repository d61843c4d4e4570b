package dev.caravan.worker.compute;

import java.lang.foreign.MemorySegment;

/** One loaded shard with its cache: a function from activations to activations or logits. For one thread only. */
public interface ShardCompute extends AutoCloseable {
    /** The most rows of one step that may want logits. */
    int MAX_LOGIT_ROWS = 64;

    /** Floats in one row of activations. */
    int width();

    /** Floats for each row that {@link #embed} writes: fewer than the width where token ids stand in for embeddings. */
    default int embeddedWidth() {
        return width();
    }

    /** Floats for each row that {@link #forward} reads. */
    default int inputWidth() {
        return width();
    }

    /** The rows that {@link #forward} reads and, on a stage that is not the last, overwrites with its output. */
    MemorySegment activations();

    /** Writes the step's input rows for the first stage or for every rank. Only the driver of a split model can. Media rows need none. */
    void embed(Step step, MemorySegment rows);

    /** Runs a step. A whole model reads its tokens, a cut one {@link #activations()}. Rows keep their order. */
    void forward(Step step);

    /** Whether the last step shared the devices with another, so that its time says nothing. */
    default boolean overlapped() {
        return false;
    }

    /** The first token that this shard has logits for. */
    int logitsStart();

    /** How many tokens it has logits for: all, a rank's share, or none. */
    int logitsCount();

    /** Copies the logits of a row of the last step to a byte offset of {@code target}. */
    void copyLogits(int row, MemorySegment target, long offset);

    /** The pooled vector of a sequence of the last step. For a whole embedding model. */
    float[] pooledEmbedding(int sequence);

    SequenceMemory memory();

    @Override
    void close();
}
