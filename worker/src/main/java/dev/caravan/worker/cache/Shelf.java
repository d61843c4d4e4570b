package dev.caravan.worker.cache;

import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.worker.cache.CacheOperations.Kind;
import dev.caravan.worker.cache.Saved.Checkpoint;
import dev.caravan.worker.cache.Saved.Piece;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * The prefixes that are kept in one place outside the pool. Those with a common start share its pieces, so a
 * conversation's next turn adds only its new positions.
 *
 * <pre>
 * system prompt      turn 1     turn 2
 * |--------|------|----------|------|       a conversation
 * |--------|------|-----|                   another, with the same first two pieces
 * </pre>
 */
final class Shelf {
    /** Bounds what one copy takes, and what is loaded in vain when only a piece's start is wanted. */
    static final int PIECE_TOKENS = 1024;

    private static final int LEAST_SHARED_PART = 8;

    // These bound the driver's own lists, and the time that it spends on them.
    private static final int MOST_PREFIXES = 512;
    private static final int MOST_LISTED_TOKENS = 4 << 20;

    private final List<Prefix> prefixes = new CopyOnWriteArrayList<>();
    private final boolean inPieces;
    private final Rewinding rewinding;

    /** A prefix that is to be kept, and those of its parts that have yet to be copied out of its slot. */
    record Addition(Prefix prefix, List<Saved> unsaved) {
        /** Has the shards copy the parts that are still wanted, and tells of each. */
        void save(Slot slot, CacheOperations operations, Predicate<Saved> wanted, Consumer<Saved> onSaved) {
            int counted = 0;
            int position = 0;
            for (Saved saved : unsaved.stream().filter(wanted).toList()) {
                if (saved instanceof Piece piece) {
                    int from = position + slot.tokens.positionsBetween(counted, piece.start());
                    counted = piece.end();
                    position = from + slot.tokens.positionsBetween(piece.start(), piece.end());
                    operations.add(
                            piece.whole() ? Kind.SAVE_WHOLE : Kind.SAVE_CELLS,
                            slot.id(),
                            piece.key(),
                            CacheOperations.range(from, position));
                } else {
                    operations.add(Kind.SAVE_CHECKPOINT, slot.id(), saved.key());
                }
                onSaved.accept(saved);
            }
        }
    }

    Shelf(boolean inPieces, Rewinding rewinding) {
        this.inPieces = inPieces;
        this.rewinding = rewinding;
    }

    /** For any thread. */
    List<Prefix> prefixes() {
        return prefixes;
    }

    boolean listsTooMuch() {
        return prefixes.size() > MOST_PREFIXES
                || prefixes.stream().mapToLong(prefix -> prefix.tokens.size()).sum() > MOST_LISTED_TOKENS;
    }

    /**
     * How many of these tokens have their cells here, in pieces that are worth sharing. A piece that was wanted only for its
     * first few, such as the begin token, would be kept and loaded whole for them.
     */
    int sharedLength(TokenList tokens) {
        Prefix base = baseFor(tokens);
        int common = base == null ? 0 : tokens.outsideMedia(base.tokens.commonPrefix(tokens));
        if (base == null || common == 0) {
            return 0;
        }
        Piece last = base.piecesBefore(common).getLast();
        return (common - last.start()) * LEAST_SHARED_PART < last.end() - last.start() ? last.start() : common;
    }

    /** The pieces that are here for so many of these tokens, which is at most {@link #sharedLength}. */
    List<Piece> piecesFor(TokenList tokens, int length) {
        Prefix base = baseFor(tokens);
        return base == null ? List.of() : base.piecesBefore(length);
    }

    /**
     * Plans to keep an idle slot.
     *
     * @param seam a piece should start here, if it can
     * @param mostPieces it is kept only as far as so many new pieces reach
     */
    Addition plan(Slot slot, int seam, int mostPieces) {
        if (!inPieces) {
            Prefix whole = slot.upTo(slot.length());
            whole.pieces = List.of(new Piece(Saved.newKey(), 0, slot.length(), true));
            return new Addition(whole, List.copyOf(whole.pieces));
        }
        int length = keepableLength(slot);
        int at = Math.min(length, sharedLength(slot.tokens));
        List<Piece> pieces = new ArrayList<>(piecesFor(slot.tokens, at));
        List<Saved> unsaved = new ArrayList<>();
        for (; at < length && unsaved.size() < mostPieces; at = pieces.getLast().end()) {
            int end = Math.min(at + PIECE_TOKENS, at < seam ? Math.min(seam, length) : length);
            while (end < length && MediaTokens.continuesRun(slot.token(end))) {
                end++;
            }
            pieces.add(new Piece(Saved.newKey(), at, end, false));
            unsaved.add(pieces.getLast());
        }
        Prefix kept = slot.upTo(at);
        kept.pieces = List.copyOf(pieces);
        Checkpoint last = new Checkpoint(Saved.newKey(), at, slot.reach, false, 0);
        if (rewinding.needsCheckpoints() && at == slot.length() && kept.addCheckpoint(last)) {
            unsaved.add(last);
        }
        return new Addition(kept, unsaved);
    }

    /** A picture at the very end may have been cut short. */
    int keepableLength(Slot slot) {
        return inPieces && slot.length() > 0 && MediaTokens.isMedia(slot.token(slot.length() - 1))
                ? slot.tokens.outsideMedia(slot.length() - 1)
                : slot.length();
    }

    /** Adds a prefix, with the checkpoints that are here for its start. Returns the earlier turns that it makes needless. */
    List<Prefix> add(Prefix added) {
        List<Prefix> needless = new ArrayList<>();
        for (Prefix other : prefixes) {
            int common = other.tokens.commonPrefix(added.tokens);
            // Those that are here already take the place of equal ones, which need not be copied then.
            for (Checkpoint checkpoint : other.checkpoints) {
                if (checkpoint.length() <= common
                        && checkpoint.section() == 0
                        && !added.checkpoints.contains(checkpoint)) {
                    added.checkpoints.removeIf(
                            own -> own.length() == checkpoint.length() && (checkpoint.landmark() || !own.landmark()));
                    added.addCheckpoint(checkpoint);
                }
            }
            if (other.isReplacedAt(common)
                    && added.tokens.size() >= Math.min(other.tokens.size(), other.promptLength)
                    && other.checkpoints.stream().allMatch(checkpoint -> checkpoint.section() == 0)) {
                needless.add(other);
            }
        }
        prefixes.add(added);
        return needless;
    }

    private @Nullable Prefix baseFor(TokenList tokens) {
        Prefix base = null;
        int longest = 0;
        for (Prefix prefix : prefixes) {
            int common = prefix.isWhole() ? 0 : prefix.tokens.commonPrefix(tokens);
            if (common > 0 && common >= longest) {
                base = prefix;
                longest = common;
            }
        }
        return base;
    }
}
