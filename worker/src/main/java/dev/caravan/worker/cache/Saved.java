package dev.caravan.worker.cache;

import java.util.concurrent.ThreadLocalRandom;

/** Bytes that each shard has copied out of its cache, under one key. They never change, so prefixes share them. */
sealed interface Saved {
    long key();

    /** Drawn at random, so that no shard can hold other bytes under it, even from an earlier run. */
    static long newKey() {
        return ThreadLocalRandom.current().nextLong();
    }

    /**
     * The full-attention cells of the tokens from {@code start} up to {@code end}. A prefix may use only the first of them.
     *
     * @param whole it is a sequence's whole state instead, for a cache that cannot be saved in parts
     */
    record Piece(long key, int start, int end, boolean whole) implements Saved {}

    /**
     * The windowed cells and recurrent state after so many tokens, which cutting a sequence back cannot restore.
     *
     * @param reach see {@link Prefix#reach}
     * @param landmark later prompts are expected to start from here
     * @param section where it is in its file: 0, but in files of version 1, which hold a prefix's all together
     */
    record Checkpoint(long key, int length, int reach, boolean landmark, int section) implements Saved {}
}
