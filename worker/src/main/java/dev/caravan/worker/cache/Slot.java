package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.shared.generation.MediaTokens;

/**
 * One of llama.cpp's sequences. Between requests it keeps its tokens for the next one that starts with them. Its cells
 * are in the {@link CellPool}.
 *
 * <pre>
 * 0          checkpoint        trusted        length        reach
 * |--------------|----------------|--------------|- - - - - - -|
 * |   prompt and sampled tokens   |   guesses    | cut off since
 * </pre>
 *
 * Another prompt may start from anywhere up to {@code trusted} that {@link Rewinding} allows. What was cut off matters
 * only to a sliding window, whose oldest cells it may have pushed out.
 */
public final class Slot extends Prefix {
    enum Use {
        IDLE,
        SERVING,
        RELOADING
    }

    private final int id;
    private Use use = Use.IDLE;
    /** How many of its tokens take no position, as most of a picture's do in some models. */
    private int lag;

    Slot(int id) {
        this.id = id;
    }

    public int id() {
        return id;
    }

    /** The tokens that the shards hold, counting steps that are still on their way. */
    public int length() {
        return tokens.size();
    }

    public int token(int index) {
        return tokens.get(index);
    }

    /** The position of a token that comes after every picture. */
    public int positionOf(int index) {
        return index - lag;
    }

    public int commonPrefix(TokenList text) {
        return tokens.commonPrefix(text);
    }

    /** Until it is released, other prompts may start from no more of it than this. */
    public void trustOnly(int length) {
        trusted = length;
    }

    Use use() {
        return use;
    }

    boolean isIdle() {
        return use == Use.IDLE;
    }

    void enter(Use next) {
        use = next;
        if (isIdle()) {
            trusted = ALL_TRUSTED;
        }
    }

    void append(int token) {
        tokens.add(token);
        lag += MediaTokens.sharesPosition(token) ? 1 : 0;
        reach = Math.max(reach, length());
    }

    void truncate(int length) {
        tokens.truncate(length);
        lag = lag == 0 ? 0 : countLag();
        reach = length == 0 ? 0 : reach;
        written = 0;
    }

    /** Takes another's first tokens, but not its checkpoints. */
    void fillFrom(Prefix source, int length) {
        tokens.become(source.tokens, length);
        reach = source.reach;
        promptLength = Integer.MAX_VALUE;
        lag = countLag();
    }

    @Override
    void checkIntegrity() {
        super.checkIntegrity();
        checkState(lag == countLag(), "%s has lost count of its positions", this);
        checkState(reach >= length(), "%s is longer than it has ever been", this);
        checkState(use == Use.SERVING || trusted == ALL_TRUSTED, "%s holds guesses for nobody", this);
        checkState(use != Use.SERVING || written == 0, "%s changes, but passes for written", this);
    }

    private int countLag() {
        return length() - tokens.positionsBetween(0, length());
    }

    @Override
    public String toString() {
        return "Slot %d (%s, %d tokens)".formatted(id, use, length());
    }
}
