package dev.caravan.worker.cache;

import dev.caravan.shared.generation.MediaTokens;
import java.util.stream.IntStream;

/** One of llama.cpp's sequences. Between requests it keeps its tokens for the next one that starts with them. */
public final class Slot extends Prefix {
    enum Use {
        IDLE,
        SERVING,
        RELOADING
    }

    private final int id;

    /** Which cell of the pool each token has; slots that share a prefix share its cells. */
    final TokenList cells = new TokenList();

    Use use = Use.IDLE;
    long lastUsed;
    boolean onDisk;
    /** Its cells are outside the pool. */
    boolean parked;
    /** How many of its tokens take no position. */
    int lag;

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

    void countLag() {
        lag = (int) IntStream.range(0, length())
                .filter(at -> MediaTokens.sharesPosition(token(at)))
                .count();
    }
}
