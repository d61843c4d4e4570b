package dev.caravan.worker.compute;

import org.jspecify.annotations.Nullable;

/** The rows of one forward pass. Allocated once and refilled; a sequence's rows are adjacent and in position order. */
public final class Step {
    private final int[] tokens;
    private final int[] positions;
    private final int[] sequences;
    private final boolean[] wantsLogits;
    private int size;
    private @Nullable MediaRows media;

    public Step(int capacity) {
        tokens = new int[capacity];
        positions = new int[capacity];
        sequences = new int[capacity];
        wantsLogits = new boolean[capacity];
    }

    public void clear() {
        size = 0;
        media = null;
    }

    /** Null unless its rows are all of one picture or sound. */
    public @Nullable MediaRows media() {
        return media;
    }

    public void setMedia(MediaRows rows) {
        media = rows;
    }

    public void add(int token, int position, int sequence, boolean logits) {
        tokens[size] = token;
        positions[size] = position;
        sequences[size] = sequence;
        wantsLogits[size++] = logits;
    }

    public int size() {
        return size;
    }

    public int token(int row) {
        return tokens[row];
    }

    public int position(int row) {
        return positions[row];
    }

    public int sequence(int row) {
        return sequences[row];
    }

    public boolean wantsLogits(int row) {
        return wantsLogits[row];
    }
}
