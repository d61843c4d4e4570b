package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.worker.cache.Saved.Checkpoint;
import dev.caravan.worker.cache.Saved.Piece;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Tokens whose cache exists somewhere, and the points that it can be taken back to. */
class Prefix {
    static final int ALL_TRUSTED = Integer.MAX_VALUE;

    /** A template may open an answer with a few tokens that it leaves out once the answer is history. */
    private static final int ANSWER_OPENING = 4;

    final TokenList tokens = new TokenList();
    /** Shortest first. Other threads may read it. */
    final List<Checkpoint> checkpoints = new CopyOnWriteArrayList<>();

    /** What holds its cells, each up to the start of the next. A slot has none: its cells are in the pool. */
    List<Piece> pieces = List.of();

    /** The most tokens that it has held since its windowed cells were last complete. */
    int reach;

    /** Tokens from here on are guesses, whose steps may yet be skipped. */
    int trusted = ALL_TRUSTED;

    /** The length of the last prompt that it served. The rest is the answer. */
    int promptLength = Integer.MAX_VALUE;

    /** The count of requests when it last served one. */
    long lastUsed;

    /** How many of its tokens have been written to disk since it last changed. */
    int written;

    /** How a prompt can start from a prefix: from its present state, or from a checkpoint. */
    record Reuse(int length, @Nullable Checkpoint checkpoint) {
        /** The tokens that must be there before it is cut back. */
        int restoredLength() {
            return checkpoint == null ? length : checkpoint.length();
        }
    }

    /** The last token is always left to compute, since its logits are not cached. */
    final Reuse reuseFor(TokenList prompt, Rewinding rewinding) {
        int limit = prompt.outsideMedia(Math.min(trusted, Math.min(tokens.commonPrefix(prompt), prompt.size() - 1)));
        boolean hasState = pieces.isEmpty() || isWhole() || !rewinding.needsCheckpoints();
        Reuse best = new Reuse(hasState ? rewinding.reusable(tokens.size(), reach, limit) : 0, null);
        for (Checkpoint checkpoint : checkpoints) {
            int length = rewinding.reusable(checkpoint.length(), checkpoint.reach(), limit);
            if (length > best.length()) {
                best = new Reuse(length, checkpoint);
            }
        }
        return best;
    }

    /** Whether a text with so much in common is its next turn, or another answer to its prompt. It has no further use then. */
    final boolean isReplacedAt(int common) {
        return common == tokens.size() || common >= Math.max(MainMemory.FEWEST_TO_PARK, promptLength - ANSWER_OPENING);
    }

    final boolean isWhole() {
        return !pieces.isEmpty() && pieces.getFirst().whole();
    }

    /** Its first tokens with their checkpoints, and no cells. */
    final Prefix upTo(int length) {
        Prefix copy = new Prefix();
        copy.tokens.become(tokens, length);
        copy.reach = reach;
        copy.promptLength = promptLength;
        copy.lastUsed = lastUsed;
        copy.adoptCheckpoints(this, length);
        return copy;
    }

    /** Those that hold any of its first so many tokens. */
    final List<Piece> piecesBefore(int length) {
        return pieces.stream().filter(piece -> piece.start() < length).toList();
    }

    /** Where its use of one of its pieces ends. */
    final int endOfPiece(int index) {
        return index + 1 < pieces.size() ? pieces.get(index + 1).start() : tokens.size();
    }

    /** Shares those within a common start, where it has none of its own. */
    final void adoptCheckpoints(Prefix source, int common) {
        for (Checkpoint checkpoint : source.checkpoints) {
            if (checkpoint.length() <= common && checkpoint.section() == 0) {
                addCheckpoint(checkpoint);
            }
        }
    }

    /** Returns false if it has one there already. */
    final boolean addCheckpoint(Checkpoint added) {
        int place = checkpoints.size();
        while (place > 0 && checkpoints.get(place - 1).length() > added.length()) {
            place--;
        }
        if (place > 0 && checkpoints.get(place - 1).length() == added.length()) {
            return false;
        }
        checkpoints.add(place, added);
        return true;
    }

    final Stream<Saved> saved() {
        return Stream.concat(pieces.stream(), checkpoints.stream());
    }

    void checkIntegrity() {
        int previous = 0;
        for (Checkpoint checkpoint : checkpoints) {
            checkState(
                    previous < checkpoint.length() && checkpoint.length() <= tokens.size(),
                    "%s has a checkpoint out of place",
                    this);
            previous = checkpoint.length();
        }
        for (int i = 0; i < pieces.size(); i++) {
            Piece piece = pieces.get(i);
            checkState(
                    (i > 0 || piece.start() == 0) && piece.start() < endOfPiece(i) && endOfPiece(i) <= piece.end(),
                    "The pieces of %s leave a gap",
                    this);
        }
    }
}
