package dev.caravan.worker.cache;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.worker.cache.Saved.Checkpoint;
import dev.caravan.worker.cache.Saved.Piece;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Predicate;

/** The driver's files in the disk cache: for each prefix, its tokens and the keys of its parts. */
final class SpillIndex {
    // A file's one section is tagged with its layout.
    private static final int WHOLE_IN_ONE_FILE = 0;
    private static final int IN_PARTS = 2;

    private static final int PART_BYTES = Long.BYTES + 3 * Integer.BYTES;

    private final SpillFolder folder;
    private final Map<Prefix, Long> keys = new HashMap<>();

    SpillIndex(SpillFolder folder) {
        this.folder = folder;
    }

    /** Those that this runner may use, each as far as its parts were written before the last one ended. */
    List<Prefix> readAll() throws IOException {
        List<Prefix> found = new ArrayList<>();
        for (long key : folder.keys()) {
            folder.read(key, SpillFolder.Part.TOKENS, (layout, section) -> {
                ByteBuffer bytes = section.asByteBuffer().order(ByteOrder.LITTLE_ENDIAN);
                Prefix prefix = asFarAsWritten(layout == WHOLE_IN_ONE_FILE ? decodeWhole(key, bytes) : decode(bytes));
                if (!prefix.pieces.isEmpty()) {
                    keys.put(prefix, key);
                    found.add(prefix);
                }
                return true;
            });
        }
        return found;
    }

    void add(Prefix prefix) {
        long key = Saved.newKey();
        keys.put(prefix, key);
        var _ = folder.writeLater(
                key, SpillFolder.Part.TOKENS, SpillFile.Section.of(IN_PARTS, MemorySegment.ofArray(encode(prefix))));
    }

    /** It is older than its parts, so a disk that is full drops it before them. */
    boolean holds(Prefix prefix) {
        return folder.holds(Objects.requireNonNull(keys.get(prefix)), SpillFolder.Part.TOKENS);
    }

    void remove(Prefix prefix) {
        folder.deleteLater(Objects.requireNonNull(keys.remove(prefix)), SpillFolder.Part.TOKENS);
    }

    private Prefix asFarAsWritten(Prefix listed) {
        Predicate<Saved> written = saved -> folder.holds(saved.key(), SpillFolder.Part.STATE);
        List<Piece> pieces = listed.pieces.stream().takeWhile(written).toList();
        int length = pieces.isEmpty() ? 0 : listed.endOfPiece(pieces.size() - 1);
        listed.pieces = pieces;
        listed.tokens.truncate(length);
        listed.checkpoints.removeIf(checkpoint -> checkpoint.length() > length || !written.test(checkpoint));
        return listed;
    }

    private static byte[] encode(Prefix prefix) {
        byte[] scope = prefix.tokens.scope().id().getBytes(UTF_8);
        ByteBuffer bytes = ByteBuffer.allocate(scope.length
                        + PART_BYTES * (prefix.pieces.size() + prefix.checkpoints.size())
                        + Integer.BYTES * (6 + prefix.tokens.size()))
                .order(ByteOrder.LITTLE_ENDIAN);
        bytes.putInt(scope.length).put(scope).putInt(prefix.tokens.scope().owner() ? 1 : 0);
        bytes.putInt(prefix.reach).putInt(prefix.promptLength).putInt(prefix.pieces.size());
        prefix.pieces.forEach(piece -> bytes.putLong(piece.key())
                .putInt(piece.start())
                .putInt(piece.end())
                .putInt(piece.whole() ? 1 : 0));
        bytes.putInt(prefix.checkpoints.size());
        prefix.checkpoints.forEach(checkpoint -> bytes.putLong(checkpoint.key())
                .putInt(checkpoint.length())
                .putInt(checkpoint.reach())
                .putInt(checkpoint.landmark() ? 1 : 0));
        bytes.asIntBuffer().put(prefix.tokens.toArray());
        return bytes.array();
    }

    private static Prefix decode(ByteBuffer bytes) {
        Prefix prefix = new Prefix();
        byte[] scope = new byte[bytes.getInt()];
        bytes.get(scope);
        prefix.tokens.moveTo(new CacheScope(new String(scope, UTF_8), bytes.getInt() != 0));
        prefix.reach = bytes.getInt();
        prefix.promptLength = bytes.getInt();
        List<Piece> pieces = new ArrayList<>();
        for (int left = bytes.getInt(); left > 0; left--) {
            pieces.add(new Piece(bytes.getLong(), bytes.getInt(), bytes.getInt(), bytes.getInt() != 0));
        }
        prefix.pieces = pieces;
        for (int left = bytes.getInt(); left > 0; left--) {
            prefix.addCheckpoint(
                    new Checkpoint(bytes.getLong(), bytes.getInt(), bytes.getInt(), bytes.getInt() != 0, 0));
        }
        return withTokens(prefix, bytes);
    }

    /** Version 1: the state has the same key, and each checkpoint is a section of it, tagged with its length. */
    private static Prefix decodeWhole(long key, ByteBuffer bytes) {
        Prefix prefix = new Prefix();
        prefix.tokens.moveTo(TokenList.UNRECORDED);
        prefix.reach = bytes.getInt();
        for (int left = bytes.getInt(); left > 0; left--) {
            int length = bytes.getInt();
            prefix.addCheckpoint(new Checkpoint(key, length, bytes.getInt(), false, length));
        }
        prefix.pieces = List.of(new Piece(key, 0, bytes.remaining() / Integer.BYTES, true));
        return withTokens(prefix, bytes);
    }

    private static Prefix withTokens(Prefix prefix, ByteBuffer bytes) {
        while (bytes.hasRemaining()) {
            prefix.tokens.add(bytes.getInt());
        }
        return prefix;
    }
}
