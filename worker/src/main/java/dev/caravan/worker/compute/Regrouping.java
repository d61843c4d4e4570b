package dev.caravan.worker.compute;

import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.worker.llama.LlamaModel;

/** Which batches llama.cpp runs as they are. It takes any other apart, and a hook would see the rows in another order. */
enum Regrouping {
    NEVER,
    /** With recurrent state, the sequences must all have as many rows. */
    UNLESS_EVEN,
    /** With a cache for each sequence, or nothing but such state, their numbers must also be consecutive. */
    UNLESS_EVEN_AND_CONSECUTIVE,
    UNLESS_ONE_SEQUENCE;

    /** With no hook to mislead, llama.cpp may regroup as it likes. */
    static Regrouping of(LlamaModel model, ContextNeeds needs, boolean hooked) {
        if (needs.oneSequenceAtATime()) {
            return UNLESS_ONE_SEQUENCE;
        }
        if (!hooked) {
            return NEVER;
        }
        if (needs.separateCaches() || model.isOnlyRecurrent()) {
            return UNLESS_EVEN_AND_CONSECUTIVE;
        }
        return model.isRecurrent() ? UNLESS_EVEN : NEVER;
    }

    /** The end of the longest run of rows from {@code start} on that stays as it is. */
    int endOfRun(Step step, int start) {
        if (this == NEVER) {
            return step.size();
        }
        int end = endOfSequence(step, start);
        int length = end - start;
        while (this != UNLESS_ONE_SEQUENCE
                && end < step.size()
                && endOfSequence(step, end) - end == length
                && (this == UNLESS_EVEN || step.sequence(end) == step.sequence(end - 1) + 1)) {
            end += length;
        }
        return end;
    }

    private static int endOfSequence(Step step, int start) {
        int end = start + 1;
        while (end < step.size() && step.sequence(end) == step.sequence(start)) {
            end++;
        }
        return end;
    }
}
