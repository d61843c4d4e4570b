package dev.caravan.worker.cache;

import com.google.common.primitives.Ints;
import com.google.protobuf.Internal;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.MediaTokens;
import java.util.Arrays;
import java.util.List;

/** A growing list of tokens, without boxing. Lists of different scopes have nothing in common, whatever they hold. */
public final class TokenList {
    /** Of what was saved before scopes were recorded. */
    static final CacheScope UNRECORDED = new CacheScope("unrecorded", false);

    private CacheScope scope;
    private int[] tokens = new int[64];
    private int size;

    public TokenList() {
        this(CacheScope.SHARED);
    }

    public TokenList(CacheScope scope) {
        this.scope = scope;
    }

    public static TokenList of(List<Integer> tokens) {
        return of(tokens, CacheScope.SHARED);
    }

    public static TokenList of(List<Integer> tokens, CacheScope scope) {
        TokenList list = new TokenList(scope);
        list.tokens = unboxed(tokens);
        list.size = tokens.size();
        return list;
    }

    /** Boxing each token of a long prompt takes milliseconds, and protobuf's and Guava's lists need not. */
    public static int[] unboxed(List<Integer> tokens) {
        if (!(tokens instanceof Internal.IntList received)) {
            return Ints.toArray(tokens);
        }
        int[] ids = new int[received.size()];
        Arrays.setAll(ids, received::getInt);
        return ids;
    }

    public CacheScope scope() {
        return scope;
    }

    public int size() {
        return size;
    }

    public int get(int index) {
        return tokens[index];
    }

    public void add(int token) {
        if (size == tokens.length) {
            tokens = Arrays.copyOf(tokens, 2 * size + 1);
        }
        tokens[size++] = token;
    }

    public void truncate(int length) {
        size = Math.min(size, length);
    }

    public int commonPrefix(TokenList other) {
        if (!scope.equals(other.scope) && !inherits(other) && !other.inherits(this)) {
            return 0;
        }
        int mismatch = Arrays.mismatch(tokens, 0, size, other.tokens, 0, other.size);
        return mismatch < 0 ? size : mismatch;
    }

    public TokenList copy() {
        TokenList copy = new TokenList();
        copy.become(this, size);
        return copy;
    }

    /** Takes another's first tokens, and its scope. */
    void become(TokenList source, int length) {
        scope = source.scope;
        tokens = Arrays.copyOf(source.tokens, length);
        size = length;
    }

    void moveTo(CacheScope other) {
        scope = other;
    }

    /** The same index, or the start of the picture that it falls in, whose rows may share a position or have seen each other. */
    public int outsideMedia(int index) {
        int at = index;
        while (at > 0 && at < size && MediaTokens.continuesRun(tokens[at])) {
            at--;
        }
        return at;
    }

    /** How many positions the tokens between two indexes take, where neither is inside a picture. */
    int positionsBetween(int start, int end) {
        int positions = 0;
        for (int at = start; at < end; at++) {
            positions += MediaTokens.sharesPosition(tokens[at]) ? 0 : 1;
        }
        return positions;
    }

    int[] toArray() {
        return Arrays.copyOf(tokens, size);
    }

    private boolean inherits(TokenList other) {
        return scope.owner() && other.scope.equals(UNRECORDED);
    }
}
