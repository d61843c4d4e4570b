package dev.caravan.worker.compute;

import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.HiddenRows;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaModel;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.stream.Stream;

/**
 * A model's prediction layers, in a context of their own on the driver. They take each token with the model's hidden row
 * for the one before it. Nothing here can change an answer, so what they lack only makes for worse guesses.
 */
public final class PredictionHead implements AutoCloseable {
    /** Enough to go back over a step of guesses and the tokens that are run again with it. */
    private static final int KEPT_ROWS = 32;

    private final LlamaContext context;
    private final LlamaMemory memory;
    private final HiddenRows ofModel;
    private final HiddenRows own;
    private final LlamaBatch batch;
    private final long rowBytes;
    private final int vocabulary;
    private final boolean positionsMayJump;
    private final MemorySegment inputs;
    /** For each sequence the model's last rows by position, and then the head's own last. */
    private final MemorySegment[] kept;

    private final int[][] keptPositions;
    private boolean paused;

    PredictionHead(LlamaModel model, HiddenRows ofModel, ShardSpec spec, ContextNeeds needs, Arena arena) {
        LlamaContext.Settings settings = new LlamaContext.Settings(
                spec.options(),
                spec.threads(),
                InstanceOptions.MAX_STEP_TOKENS,
                ShardCompute.MAX_LOGIT_ROWS,
                false,
                MemorySegment.NULL,
                needs,
                0,
                true);
        this.context = new LlamaContext(model, settings);
        this.memory = new LlamaMemory(model, context, settings);
        this.ofModel = ofModel;
        this.own = new HiddenRows(context, model.pooledWidth(), true);
        this.batch = new LlamaBatch(InstanceOptions.MAX_STEP_TOKENS, arena);
        this.rowBytes = (long) model.pooledWidth() * Float.BYTES;
        this.vocabulary = model.vocabularySize();
        this.positionsMayJump = model.hasMultiplePositions();
        this.inputs = arena.allocate(InstanceOptions.MAX_STEP_TOKENS * rowBytes, Long.BYTES);
        int sequences = spec.options().parallelSequences();
        this.kept = Stream.generate(() -> arena.allocate((KEPT_ROWS + 1) * rowBytes, Long.BYTES))
                .limit(sequences)
                .toArray(MemorySegment[]::new);
        this.keptPositions = new int[sequences][KEPT_ROWS];
        clear();
    }

    public int vocabularySize() {
        return vocabulary;
    }

    /** While guesses do not pay, it is spared the model's steps. */
    public void pause(boolean pause) {
        paused = pause;
    }

    /**
     * Gives the logits for the token after this one. Returns false if the head does not hold the text before it.
     *
     * @param chained whether this token follows that of the last call, and not one that the model has run
     */
    public boolean predict(int sequence, int token, int position, boolean chained, MemorySegment logits) {
        memory.truncate(sequence, position);
        if (memory.nextPosition(sequence) != position) {
            return false;
        }
        if (chained) {
            MemorySegment.copy(kept[sequence], KEPT_ROWS * rowBytes, inputs, 0, rowBytes);
        } else {
            putRowBefore(sequence, position, 0);
        }
        batch.set(0, token, position, sequence, true);
        if (!decode(1)) {
            return false;
        }
        own.copy(0, kept[sequence], KEPT_ROWS * rowBytes);
        context.copyLogits(0, vocabulary, logits, 0);
        return true;
    }

    /** Takes in the rows that the model has just run, from {@code start} up to {@code end}. */
    void follow(Step step, int start, int end) {
        int count = 0;
        for (int row = start; row < end && !paused; row++) {
            int sequence = step.sequence(row);
            int position = step.position(row);
            if (row == start || sequence != step.sequence(row - 1)) {
                memory.truncate(sequence, position);
                if (!positionsMayJump && memory.nextPosition(sequence) != position) {
                    memory.truncate(sequence, 0);
                }
            }
            // llama.cpp refuses tokens that share a position.
            if (!positionsMayJump || !MediaTokens.isMedia(step.token(row))) {
                putRowBefore(sequence, position, count);
                batch.set(count++, Math.max(0, step.token(row)), position, sequence, false);
            }
            ofModel.copy(row - start, kept[sequence], position % KEPT_ROWS * rowBytes);
            keptPositions[sequence][position % KEPT_ROWS] = position;
        }
        if (count > 0) {
            decode(count);
        }
    }

    LlamaMemory memory() {
        return memory;
    }

    void truncate(int sequence, int length) {
        memory.truncate(sequence, length);
        int[] positions = keptPositions[sequence];
        Arrays.setAll(positions, at -> positions[at] < length ? positions[at] : Integer.MAX_VALUE);
    }

    void copy(int from, int to) {
        truncate(to, 0);
        memory.copy(from, to);
        kept[to].copyFrom(kept[from]);
        keptPositions[to] = keptPositions[from].clone();
    }

    void clear() {
        memory.clear();
        Stream.of(keptPositions).forEach(positions -> Arrays.fill(positions, Integer.MAX_VALUE));
    }

    @Override
    public void close() {
        context.close();
    }

    /** Zeros stand in at the start of a text, and where a cached prefix ends. */
    private void putRowBefore(int sequence, int position, int place) {
        int at = Math.floorMod(position - 1, KEPT_ROWS);
        if (keptPositions[sequence][at] == position - 1) {
            MemorySegment.copy(kept[sequence], at * rowBytes, inputs, place * rowBytes, rowBytes);
        } else {
            inputs.asSlice(place * rowBytes, rowBytes).fill((byte) 0);
        }
    }

    /** Windowed cells that prefixes share are never recycled, so the cache can fill. */
    private boolean decode(int rows) {
        batch.readTokensAndRows(rows, inputs.address());
        boolean done = context.decodeIfRoom(batch);
        if (!done) {
            memory.clear();
        }
        return done;
    }
}
