package dev.caravan.shared.generation;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.stream.IntStream;

/**
 * A row of a picture or a sound stands in a prompt as a negative token. These are drawn from a hash of the content, so
 * whatever compares prompts tells pictures apart.
 */
public final class MediaTokens {
    private static final int SHARES_POSITION = 1;
    private static final int FIRST = 2;

    private MediaTokens() {}

    /** For one run of rows that takes so many positions. {@code digest} has at least 16 bytes. */
    public static List<Integer> of(byte[] digest, int rows, int positions) {
        ByteBuffer words = ByteBuffer.wrap(digest);
        return IntStream.range(0, rows)
                .mapToObj(row -> Integer.MIN_VALUE
                        | ((words.getInt(Integer.BYTES * (row % (digest.length / Integer.BYTES))) + (row << 2))
                                & ~(FIRST | SHARES_POSITION))
                        | (row == 0 ? FIRST : 0)
                        | (row < rows - positions ? SHARES_POSITION : 0))
                .toList();
    }

    public static boolean isMedia(int token) {
        return token < 0;
    }

    /** Whether it is in a run of rows, and not the first. */
    public static boolean continuesRun(int token) {
        return token < 0 && (token & FIRST) == 0;
    }

    /** Whether it takes a cell and no position, as most rows of Qwen-VL's pictures do. */
    public static boolean sharesPosition(int token) {
        return token < 0 && (token & SHARES_POSITION) != 0;
    }
}
