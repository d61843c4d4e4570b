package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.List;

/** A {@code llama_batch} whose arrays are allocated once. */
public final class LlamaBatch {
    private static final NativeStruct BATCH = NativeStruct.BATCH;
    private static final long COUNT = BATCH.offsetOf("n_tokens");
    private static final long TOKENS = BATCH.offsetOf("token");
    private static final long ROWS = BATCH.offsetOf("embd");
    private static final int POSITION_RUNS = 4;

    private final MemorySegment struct;
    private final MemorySegment tokens;
    private final MemorySegment positions;
    private final MemorySegment sequences;
    private final MemorySegment outputs;

    public LlamaBatch(int capacity, Arena arena) {
        struct = arena.allocate(BATCH.layout());
        tokens = arena.allocate(JAVA_INT, capacity);
        positions = arena.allocate(JAVA_INT, (long) POSITION_RUNS * capacity);
        sequences = arena.allocate(JAVA_INT, capacity);
        outputs = arena.allocate(capacity);
        MemorySegment counts = arena.allocate(JAVA_INT, capacity);
        MemorySegment lists = arena.allocate(ADDRESS, capacity);
        for (int row = 0; row < capacity; row++) {
            counts.setAtIndex(JAVA_INT, row, 1);
            lists.setAtIndex(ADDRESS, row, sequences.asSlice((long) row * Integer.BYTES));
        }
        BATCH.set(struct, "pos", positions);
        BATCH.set(struct, "n_seq_id", counts);
        BATCH.set(struct, "seq_id", lists);
        BATCH.set(struct, "logits", outputs);
    }

    public void set(int row, int token, int position, int sequence, boolean output) {
        tokens.setAtIndex(JAVA_INT, row, token);
        positions.setAtIndex(JAVA_INT, row, position);
        sequences.setAtIndex(JAVA_INT, row, sequence);
        outputs.set(JAVA_BOOLEAN, row, output);
    }

    public void readTokens(int count) {
        struct.set(JAVA_INT, COUNT, count);
        struct.set(JAVA_LONG, TOKENS, tokens.address());
        struct.set(JAVA_LONG, ROWS, 0);
    }

    /** Prediction layers take each token with a hidden row. */
    public void readTokensAndRows(int count, long address) {
        readTokens(count);
        struct.set(JAVA_LONG, ROWS, address);
    }

    /** With {@code multiplePositions}, a text row's positions are p, p, p and 0, as four runs. */
    public void readRows(int count, long address, boolean multiplePositions) {
        struct.set(JAVA_INT, COUNT, count);
        struct.set(JAVA_LONG, TOKENS, 0);
        struct.set(JAVA_LONG, ROWS, address);
        for (int at = count; multiplePositions && at < POSITION_RUNS * count; at++) {
            positions.setAtIndex(
                    JAVA_INT, at, at < (POSITION_RUNS - 1) * count ? positions.getAtIndex(JAVA_INT, at - count) : 0);
        }
    }

    /** Replaces the first ones, run after run. */
    public void setPositions(List<Integer> runs) {
        for (int at = 0; at < runs.size(); at++) {
            positions.setAtIndex(JAVA_INT, at, runs.get(at));
        }
    }

    MemorySegment struct() {
        return struct;
    }
}
