package dev.caravan.worker.cache;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** The driver's list of the prefixes on disk. A shard may have lost one: reading it back then fails, harmlessly. */
final class SpillIndex {
    record Entry(long key, Prefix prefix) {}

    private final SpillFolder folder;
    private final List<Entry> entries = new CopyOnWriteArrayList<>();

    SpillIndex(SpillFolder folder) throws IOException {
        this.folder = folder;
        for (long key : folder.keys()) {
            Prefix prefix = new Prefix();
            if (folder.read(key, SpillFolder.Part.TOKENS, (_, bytes) -> decode(bytes, prefix))) {
                entries.add(new Entry(key, prefix));
            } else {
                folder.delete(key);
            }
        }
    }

    /** For any thread: an entry never changes. */
    List<Entry> entries() {
        return entries;
    }

    /** Notes a prefix, and returns its key: a hash of its content, so that no shard can hold other cells under it. */
    long add(Prefix source) {
        byte[] encoded = encode(source);
        long key = hash(encoded);
        folder.write(key, SpillFolder.Part.TOKENS, List.of(SpillFile.Section.of(0, MemorySegment.ofArray(encoded))));
        entries.removeIf(entry -> entry.key() == key || !folder.holds(entry.key()));
        entries.add(new Entry(key, source.snapshot()));
        return key;
    }

    void remove(Entry entry) {
        entries.remove(entry);
    }

    private static byte[] encode(Prefix prefix) {
        ByteBuffer bytes = ByteBuffer.allocate(
                        Integer.BYTES * (2 + 2 * prefix.checkpoints.size() + prefix.tokens.size()))
                .order(ByteOrder.LITTLE_ENDIAN);
        bytes.putInt(prefix.reach).putInt(prefix.checkpoints.size());
        prefix.checkpoints.forEach(
                checkpoint -> bytes.putInt(checkpoint.length()).putInt(checkpoint.reach()));
        bytes.asIntBuffer().put(prefix.tokens.toArray());
        return bytes.array();
    }

    private static boolean decode(MemorySegment encoded, Prefix prefix) {
        ByteBuffer bytes = encoded.asByteBuffer().order(ByteOrder.LITTLE_ENDIAN);
        prefix.reach = bytes.getInt();
        for (int left = bytes.getInt(); left > 0; left--) {
            prefix.checkpoints.add(new Prefix.Checkpoint(bytes.getInt(), bytes.getInt()));
        }
        while (bytes.hasRemaining()) {
            prefix.tokens.add(bytes.getInt());
        }
        return true;
    }

    private static long hash(byte[] encoded) {
        try {
            return ByteBuffer.wrap(MessageDigest.getInstance("SHA-256").digest(encoded))
                    .getLong();
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException("Every Java runtime has SHA-256", e);
        }
    }
}
