package dev.caravan.worker.cache;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Which files on disk a runner may use. */
class StoredPrefixesTest {
    private static final Rewinding RECURRENT = new Rewinding(0, true);
    private static final List<Integer> TEXT = IntStream.range(0, 300).boxed().toList();
    private static final int CHECKPOINT = 200;

    @TempDir
    Path path;

    /** How much of a prompt a new runner gets from the folder. Its cells and state must be those of the prompt. */
    private int reloaded(Provenance provenance, List<Integer> prompt, CacheScope scope) throws IOException {
        SpillFolder folder = new SpillFolder(path, 1 << 20, provenance);
        ModelledMemory memory = new ModelledMemory(RECURRENT, 2, 600);
        ShardCache shard = new ShardCache(memory, folder);
        PrefixCache cache =
                new PrefixCache(2, 600, RECURRENT, folder, new Keeping(() -> Keeping.NO_SPARE_MEMORY, true, true));
        TokenList tokens = TokenList.of(prompt, scope);
        if (cache.startReload(tokens, 0)) {
            cache.finishReload(flush(cache, shard));
        }
        Slot slot = cache.acquire(tokens, true);
        int cached = slot.length();
        flush(cache, shard);
        while (slot.length() < prompt.size()) {
            assertThat(memory.decode(slot.id(), slot.length(), prompt.get(slot.length()))
                            .size())
                    .isEqualTo(slot.length() + 1);
            cache.append(slot, prompt.get(slot.length()));
        }
        cache.release(slot, true);
        cache.spillOne();
        flush(cache, shard);
        folder.awaitWrites();
        return cached;
    }

    private static boolean flush(PrefixCache cache, ShardCache shard) {
        boolean complete = shard.apply(cache.operations());
        cache.operations().clear();
        return complete;
    }

    private static List<Integer> continued(int length, int next) {
        return Stream.concat(TEXT.stream().limit(length), Stream.of(next, next)).toList();
    }

    @Test
    void cellsAreUsedOnlyByTheBuildAndTheContextThatMadeThem() throws IOException {
        Provenance first = new Provenance("build", 4096);
        reloaded(first, TEXT, CacheScope.SHARED);

        assertThat(reloaded(new Provenance("build", 8192), continued(300, 1), CacheScope.SHARED))
                .isZero();
        assertThat(reloaded(new Provenance("newer", 4096), continued(300, 2), CacheScope.SHARED))
                .isZero();
        assertThat(reloaded(first, continued(300, 3), CacheScope.SHARED)).isEqualTo(300);
    }

    @Test
    void theContextMattersOnlyToLongRope() throws IOException {
        Gguf plain = Gguf.open(TinyModels.write(Files.createDirectory(path.resolve("plain")), "llama", 1));
        Gguf longRope = Gguf.open(
                TinyModels.write(path, "llama", 1, model -> model.tensor("rope_factors_long.weight", GgmlType.F32, 8)));

        assertThat(Provenance.of("build", plain, 4096)).isEqualTo(Provenance.of("build", plain, 8192));
        assertThat(Provenance.of("build", longRope, 4096)).isNotEqualTo(Provenance.of("build", longRope, 8192));
        assertThat(Provenance.of(LlamaLibrary.build(), plain, 4096)).isEqualTo(Provenance.OF_VERSION_ONE);
    }

    @Test
    void versionOneOpensForTheOwnerWhereItIsKnownToBeRight() throws IOException {
        writeVersionOne(
                "tokens",
                Map.of(0, IntStream.concat(IntStream.of(300, 1, CHECKPOINT, CHECKPOINT), IntStream.range(0, 300))));
        writeVersionOne("state", new TreeMap<>(Map.of(0, stateAfter(300), CHECKPOINT, stateAfter(CHECKPOINT))));
        Provenance released = Provenance.OF_VERSION_ONE;
        CacheScope owner = CacheScope.ofKey("key", true);

        assertThat(reloaded(new Provenance(released.build(), 4096), continued(300, 1), owner))
                .isZero();
        assertThat(reloaded(new Provenance("newer", 0), continued(300, 2), owner))
                .isZero();
        assertThat(reloaded(released, continued(300, 3), CacheScope.ofKey("guest", false)))
                .isZero();
        assertThat(reloaded(released, continued(300, 4), owner.salted("salt"))).isZero();
        assertThat(reloaded(released, continued(300, 5), owner)).isEqualTo(300);
        assertThat(reloaded(released, continued(250, 6), owner)).isEqualTo(CHECKPOINT);
    }

    private static IntStream stateAfter(int length) {
        return IntStream.concat(IntStream.of(0), IntStream.range(0, length));
    }

    private void writeVersionOne(String part, Map<Integer, IntStream> sections) throws IOException {
        ByteBuffer file =
                ByteBuffer.allocate(1 << 14).order(ByteOrder.LITTLE_ENDIAN).position(12);
        sections.forEach((tag, values) -> {
            int[] numbers = values.toArray();
            file.putInt(tag).putLong((long) Integer.BYTES * numbers.length);
            Arrays.stream(numbers).forEach(file::putInt);
        });
        CRC32C crc = new CRC32C();
        crc.update(file.array(), 12, file.position() - 12);
        file.putInt(0, 0x4b565243).putInt(4, 1).putInt(8, (int) crc.getValue());
        Files.write(path.resolve("000000000000002a." + part), Arrays.copyOf(file.array(), file.position()));
    }
}
