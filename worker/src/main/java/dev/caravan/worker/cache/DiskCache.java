package dev.caravan.worker.cache;

import dev.caravan.worker.cache.CacheOperations.Kind;
import dev.caravan.worker.cache.Saved.Piece;
import java.io.IOException;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Copies of prefixes on each shard's disk, which outlive the process. With no folder it keeps none. */
final class DiskCache {
    /** Each turn would otherwise write several, of a hundred megabytes or more. */
    private static final int MOST_CHECKPOINTS_EACH = 6;

    private final @Nullable SpillIndex index;
    private final Shelf shelf;
    private final CacheOperations operations;

    /** A prefix that is being read, which a later turn must not replace meanwhile. */
    private @Nullable Prefix spared;

    DiskCache(@Nullable SpillFolder folder, Shelf shelf, CacheOperations operations) throws IOException {
        this.index = folder == null ? null : new SpillIndex(folder);
        this.shelf = shelf;
        this.operations = operations;
        if (index != null) {
            shelf.prefixes().addAll(index.readAll());
        }
    }

    /** For any thread. A shard may have lost one: loading it then fails, harmlessly. */
    List<Prefix> prefixes() {
        return shelf.prefixes();
    }

    void spare(@Nullable Prefix prefix) {
        spared = prefix;
    }

    int sharedLength(TokenList tokens) {
        dropEvicted();
        return shelf.sharedLength(tokens);
    }

    boolean lacks(Prefix prefix) {
        return index != null
                && prefix.written < prefix.tokens.size()
                && prefix.tokens.size() >= PrefixCache.MIN_SPILL_TOKENS;
    }

    /** Writes those parts of a parked prefix that are not there yet. */
    void write(Prefix parked) {
        if (!lacks(parked)) {
            return;
        }
        int shared = parked.isWhole() ? 0 : sharedLength(parked.tokens);
        List<Piece> added = IntStream.range(0, parked.pieces.size())
                .filter(i -> parked.endOfPiece(i) > shared)
                .mapToObj(parked.pieces::get)
                .toList();
        Prefix copy = parked.upTo(parked.tokens.size());
        copy.pieces = Stream.concat(
                        shelf
                                .piecesFor(
                                        parked.tokens,
                                        added.isEmpty()
                                                ? shared
                                                : added.getFirst().start())
                                .stream(),
                        added.stream())
                .toList();
        add(copy, () -> {});
        parked.written = parked.tokens.size();
    }

    /** The same for an idle slot that main memory has no room for: each new part is there only until it is written. */
    void writeThrough(Slot slot, int mostPieces) {
        if (!lacks(slot)) {
            return;
        }
        dropEvicted();
        Shelf.Addition addition = shelf.plan(slot, 0, mostPieces);
        Prefix copy = addition.prefix();
        // If it gets no further than the last time, the disk is not keeping what it is given.
        boolean goesOn = copy.tokens.size() > slot.written && copy.tokens.size() < shelf.keepableLength(slot);
        slot.written = goesOn ? copy.tokens.size() : slot.length();
        if (!copy.pieces.isEmpty()) {
            add(
                    copy,
                    () -> addition.save(slot, operations, saved -> copy.saved().anyMatch(saved::equals), saved -> {
                        operations.add(Kind.WRITE, 0, saved.key());
                        operations.add(Kind.DROP, 0, saved.key());
                    }));
        }
    }

    /** A prefix that any shard has lost is of no use to the others. */
    void forget(List<Prefix> unwanted) {
        List<Prefix> lost =
                unwanted.stream().filter(prefix -> !prefix.equals(spared)).toList();
        prefixes().removeAll(lost);
        lost.forEach(Objects.requireNonNull(index)::remove);
        Set<Long> unused = lost.stream().flatMap(Prefix::saved).map(Saved::key).collect(Collectors.toSet());
        if (!unused.isEmpty()) {
            prefixes().forEach(prefix -> prefix.saved().forEach(saved -> unused.remove(saved.key())));
        }
        unused.forEach(key -> operations.add(Kind.FORGET, 0, key));
    }

    /** Every part is named, old ones too, since the disk drops first whatever was named longest ago. */
    private void add(Prefix copy, Runnable saveNewParts) {
        List<Prefix> needless = shelf.add(copy);
        Worth.thin(copy, MOST_CHECKPOINTS_EACH);
        Objects.requireNonNull(index).add(copy);
        copy.saved().forEach(saved -> operations.add(Kind.WRITE, 0, saved.key()));
        saveNewParts.run();
        forget(needless);
        while (shelf.listsTooMuch()) {
            forget(List.of(shortestForItsAge()));
        }
    }

    /** They are listed in the order that they were written. */
    private Prefix shortestForItsAge() {
        List<Prefix> all = prefixes();
        return all.get(IntStream.range(0, all.size())
                .filter(i -> !all.get(i).equals(spared))
                .boxed()
                .min(Comparator.comparingDouble(i -> (double) all.get(i).tokens.size() / (all.size() - i)))
                .orElseThrow());
    }

    private void dropEvicted() {
        if (index != null) {
            forget(prefixes().stream().filter(prefix -> !index.holds(prefix)).toList());
        }
    }
}
