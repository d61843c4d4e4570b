package dev.caravan.bench.agent;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Keeps every prompt, and can resume from any token. */
final class PerfectCache {
    private final List<int[]> prompts = new ArrayList<>();

    /** Returns how many tokens it would read: at least the last, for its logits. */
    int read(int[] prompt) {
        int known = 0;
        for (int[] earlier : prompts) {
            int mismatch = Arrays.mismatch(earlier, prompt);
            known = Math.max(known, mismatch < 0 ? prompt.length : mismatch);
        }
        prompts.add(prompt);
        return Math.max(1, prompt.length - known);
    }
}
