package dev.caravan.worker.vocabulary;

import com.google.protobuf.ByteString;
import java.util.Arrays;
import java.util.BitSet;
import java.util.HashMap;
import java.util.Map;
import java.util.function.IntFunction;

/**
 * A vocabulary as a tree, in which a token's parent is the longest other token that its text starts with. A grammar of
 * characters that refuses a token refuses all below it.
 */
public final class PrefixTree {
    /** The parent of the tokens that start with no other. */
    public static final int ROOT = -1;

    /** The children of token t are from {@code starts[t + 1]} up to {@code starts[t + 2]}. */
    private final int[] starts;

    private final int[] children;

    /** A grammar judges an end token by itself and not by its text, and half a character by what might follow it. */
    PrefixTree(int size, IntFunction<byte[]> pieces, BitSet ending) {
        ByteString[] texts = new ByteString[size];
        Arrays.setAll(texts, token -> ByteString.copyFrom(pieces.apply(token)));
        Map<ByteString, Integer> byText = new HashMap<>();
        for (int token = 0; token < size; token++) {
            if (!ending.get(token) && texts[token].isValidUtf8()) {
                byText.put(texts[token], token);
            }
        }
        int[] parents = new int[size];
        starts = new int[size + 2];
        for (int token = 0; token < size; token++) {
            parents[token] = ROOT;
            for (int end = texts[token].size() - 1; end > 0 && parents[token] == ROOT && !ending.get(token); end--) {
                parents[token] = byText.getOrDefault(texts[token].substring(0, end), ROOT);
            }
            starts[parents[token] + 2]++;
        }
        for (int at = 1; at < starts.length; at++) {
            starts[at] += starts[at - 1];
        }
        int[] next = starts.clone();
        children = new int[size];
        for (int token = 0; token < size; token++) {
            children[next[parents[token] + 1]++] = token;
        }
    }

    /** Writes them into {@code target} from {@code at} on, and returns where they end. */
    public int copyChildren(int parent, int[] target, int at) {
        int count = starts[parent + 2] - starts[parent + 1];
        System.arraycopy(children, starts[parent + 1], target, at, count);
        return at + count;
    }
}
