package dev.caravan.worker.cache;

import dev.caravan.worker.cache.Saved.Piece;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/** A prefix that a prompt can start from, and how. */
record Match(Prefix source, Prefix.Reuse reuse) {
    /** Computing a row takes about as long as moving this many cells back. */
    private static final int CELLS_PER_ROW = 100;

    /** Of those that give most, the one that is idle and shortest, which needs no copy and loses least. */
    static Optional<Match> best(List<? extends Prefix> sources, TokenList prompt, Rewinding rewinding, int capacity) {
        return sources.stream()
                .map(source -> new Match(source, source.reuseFor(prompt, rewinding)))
                .filter(match -> match.length() > 0)
                .filter(match ->
                        match.cellsToLoad() <= capacity && match.length() >= match.cellsToLoad() / CELLS_PER_ROW)
                .max(Comparator.comparingInt(Match::length)
                        .thenComparing(match -> match.source instanceof Slot slot && slot.isIdle())
                        .thenComparingInt(match -> -match.source.tokens.size()));
    }

    int length() {
        return reuse.length();
    }

    /** The most that the slot holds at once while it is loaded: a piece comes whole, even if only its start is wanted. */
    int cellsToLoad() {
        return source.piecesBefore(reuse.restoredLength()).stream()
                .mapToInt(Piece::end)
                .max()
                .orElse(0);
    }
}
