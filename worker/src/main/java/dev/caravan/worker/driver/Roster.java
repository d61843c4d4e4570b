package dev.caravan.worker.driver;

import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.media.PromptMedia;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Who waits, who has a slot, and who must give one up when the cells run out. Oldest first throughout. */
final class Roster {
    /** Below this, waiting for another prompt or leaving a checkpoint costs more than it saves. */
    private static final int WORTH_SHARING = 32;

    /** The next turn's prompt usually departs from this one in its last few tokens, the generation prompt. */
    private static final int[] CHECKPOINTS_FROM_END = {256, 8};

    private static final int ANSWER_HEADROOM = 32;

    private final PrefixCache cache;
    private final int contextLength;
    private final Speculator speculator;
    private final Runnable onLeave;
    private final List<Generation> waiting = new ArrayList<>();
    private final List<Generation> running = new ArrayList<>();

    /** Whether anything has happened since the last admission that could let another in. */
    private boolean changed;

    Roster(PrefixCache cache, int contextLength, Speculator speculator, Runnable onLeave) {
        this.speculator = speculator;
        this.cache = cache;
        this.contextLength = contextLength;
        this.onLeave = onLeave;
    }

    List<Generation> running() {
        return running;
    }

    boolean isEmpty() {
        return waiting.isEmpty() && running.isEmpty();
    }

    void add(Generation generation) {
        waiting.add(generation);
        changed = true;
    }

    void noteChange() {
        changed = true;
    }

    void remove(Generation generation) {
        if (running.remove(generation)) {
            releaseSlot(generation);
        }
        waiting.remove(generation);
        generation.over = true;
        generation.sampler.close();
        changed = true;
        onLeave.run();
    }

    /** Everyone, who then has no place here. Their cells are not given back. */
    List<Generation> abandon() {
        List<Generation> all = Stream.concat(running.stream(), waiting.stream()).toList();
        running.clear();
        waiting.clear();
        return all;
    }

    void dropCancelled() {
        dropCancelled(waiting);
        dropCancelled(running);
    }

    /** Gives slots to those who wait. Returns true if it had to start reading a prefix from disk first. */
    boolean admit() {
        if (!changed || cache.isReloading()) {
            return false;
        }
        changed = false;
        for (int i = 0; i < waiting.size() && cache.hasIdleSlot(); i++) {
            Generation next = waiting.get(i);
            boolean useCache = next.reusesCache();
            int promised = running.stream()
                    .mapToInt(other -> other.unsent() + ANSWER_HEADROOM)
                    .sum();
            if (useCache && cache.startReload(next.tokens, promised)) {
                return true;
            }
            if (useCache && anotherIsComputingItsPrefix(next)) {
                continue;
            }
            if (!running.isEmpty() && cellsNeeded(next) > cache.obtainableCells() - promised) {
                break;
            }
            start(waiting.remove(i--));
        }
        return false;
    }

    /**
     * Finds cells for a generation's next rows, sending younger ones back to wait if it must. They lose no tokens, and
     * compute their cache again later. Returns how many of the cells there are.
     */
    int findCells(Generation generation, int wanted) {
        return findCells(generation, wanted, 1);
    }

    /** The same, but none unless there are at least so many. */
    int findCells(Generation generation, int wanted, int least) {
        int found = cache.makeRoom(wanted);
        while (found < least) {
            Generation youngest = running.getLast();
            if (youngest.equals(generation) || youngest.stepsOut > 0) {
                return 0;
            }
            releaseSlot(running.removeLast());
            youngest.slot = null;
            waiting.addFirst(youngest);
            found = cache.makeRoom(wanted);
        }
        return found;
    }

    private void releaseSlot(Generation generation) {
        speculator.leave(generation);
        generation.media.release();
        cache.release(generation.slot(), generation.request.usePrefixCache());
    }

    private void dropCancelled(List<Generation> generations) {
        for (int i = generations.size() - 1; i >= 0; i--) {
            if (generations.get(i).isCancelled()) {
                remove(generations.get(i));
            }
        }
    }

    /** Cells that it shares with a running generation are paid for already. */
    private int cellsNeeded(Generation generation) {
        int shared = 0;
        if (generation.reusesCache() && cache.sharesCells()) {
            for (Generation other : running) {
                shared =
                        Math.max(shared, Math.min(other.slot().length(), other.tokens.commonPrefix(generation.tokens)));
            }
            shared = Math.min(shared, cache.reusable(generation.tokens));
        }
        return Math.min(contextLength, generation.tokens.size() - shared + ANSWER_HEADROOM);
    }

    private boolean anotherIsComputingItsPrefix(Generation generation) {
        int reusable = cache.reusable(generation.tokens);
        for (Generation other : running) {
            int common = Math.min(other.tokens.commonPrefix(generation.tokens), generation.tokens.size() - 1);
            if (other.unsent() > 1 && other.slot().length() < common && common - reusable >= WORTH_SHARING) {
                if (cache.rewinding().needsCheckpoints() && common < other.promptLength - CHECKPOINTS_FROM_END[1]) {
                    planCheckpoints(other, IntStream.of(common));
                }
                return true;
            }
        }
        return false;
    }

    private void start(Generation generation) {
        boolean useCache = generation.reusesCache();
        int sharedStart = cache.sharedStart(generation.tokens);
        Slot slot = cache.acquire(generation.tokens, useCache);
        generation.slot = slot;
        generation.promptLength = generation.tokens.size();
        generation.checkpoints.clear();
        running.add(generation);
        if (useCache && cache.rewinding().needsCheckpoints()) {
            // Where this prompt departs from an earlier one, the next is likely to as well.
            planCheckpoints(
                    generation,
                    IntStream.concat(
                                    IntStream.of(
                                            Math.min(sharedStart, generation.promptLength - CHECKPOINTS_FROM_END[1])),
                                    Arrays.stream(CHECKPOINTS_FROM_END).map(back -> generation.promptLength - back))
                            .filter(position -> position >= slot.length() + WORTH_SHARING));
        }
        if (generation.startedAt == 0) {
            generation.startedAt = System.nanoTime();
            generation.cachedTokens = slot.length();
            reportProgress(generation, slot.length());
        }
    }

    private static void planCheckpoints(Generation generation, IntStream positions) {
        List<Integer> merged = Stream.concat(
                        generation.checkpoints.stream(),
                        positions
                                .map(at -> outsideMedia(generation, at))
                                .filter(at -> at >= generation.slot().length())
                                .boxed())
                .distinct()
                .sorted()
                .toList();
        generation.checkpoints.clear();
        generation.checkpoints.addAll(merged);
    }

    private static int outsideMedia(Generation generation, int index) {
        PromptMedia.Run run = generation.media.from(index);
        return run == null ? index : Math.min(index, run.start());
    }

    /** Tokens that are replayed after a resume are not part of the prompt that the client knows. */
    static void reportProgress(Generation generation, int processed) {
        int total = generation.request.prompt().size();
        generation.listener.onEvent(
                new TokenEvent.Progress(Math.min(processed, total), total, Math.min(generation.cachedTokens, total)));
    }
}
