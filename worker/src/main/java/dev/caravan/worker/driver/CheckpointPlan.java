package dev.caravan.worker.driver;

import dev.caravan.worker.media.PromptMedia;
import java.util.NavigableSet;
import java.util.TreeSet;

/** Where in its prompt a generation is still to leave checkpoints. A chunk ends at each. */
final class CheckpointPlan {
    /** Below this, waiting for another prompt or leaving a checkpoint costs more than it saves. */
    static final int WORTH_SHARING = 32;

    /** The next turn's prompt usually departs from this one in its last few tokens, the generation prompt. */
    private static final int NEAR_END = 8;

    private static final int FAR_FROM_END = 256;

    private final PromptMedia media;
    private final NavigableSet<Integer> due = new TreeSet<>();

    CheckpointPlan(PromptMedia media) {
        this.media = media;
    }

    /** Where this prompt departs from an earlier one, at {@code sharedStart}, the next is likely to as well. */
    void begin(int cached, int sharedStart, int length) {
        for (int at : new int[] {Math.min(sharedStart, length - NEAR_END), length - FAR_FROM_END, length - NEAR_END}) {
            if (at >= cached + WORTH_SHARING) {
                add(at, cached);
            }
        }
    }

    /** For another prompt that waits to start from there. */
    void addForSharing(int at, int sent, int length) {
        if (at < length - NEAR_END) {
            add(at, sent);
        }
    }

    /** Whether one was due just there, which it no longer is. */
    boolean take(int at) {
        return due.remove(at);
    }

    int nextOr(int end) {
        return due.isEmpty() ? end : due.first();
    }

    void clear() {
        due.clear();
    }

    /** One that would fall inside a picture goes before it. */
    private void add(int wanted, int sent) {
        PromptMedia.Run run = media.from(wanted);
        int at = run == null ? wanted : Math.min(wanted, run.start());
        if (at >= sent) {
            due.add(at);
        }
    }
}
