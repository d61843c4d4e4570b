package dev.caravan.worker.cache;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.model.KvCacheType;
import dev.caravan.worker.disk.SmallDisk;
import dev.caravan.worker.store.PrefixCaches;
import dev.caravan.worker.store.ShardKey;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SpillFolderTest {
    @TempDir
    Path path;

    private static List<SpillFile.Section> sections(String text) {
        return List.of(SpillFile.Section.of(7, MemorySegment.ofArray(text.getBytes(UTF_8))));
    }

    private static Optional<String> read(SpillFolder folder, long key) {
        List<String> found = new ArrayList<>();
        return folder.read(
                        key,
                        SpillFolder.Part.STATE,
                        (tag, bytes) -> found.add(tag + new String(bytes.toArray(JAVA_BYTE), UTF_8)))
                ? Optional.of(String.join("", found))
                : Optional.empty();
    }

    @Test
    void opensAVersionOneFile() throws IOException {
        Files.write(
                path.resolve("000000000000002a.state"),
                HexFormat.of().parseHex("4352564b01000000d7676fbc070000000500000000000000" + "63656c6c73"));
        assertThat(read(new SpillFolder(path, 1000), 42)).contains("7cells");
    }

    @Test
    void aDamagedOrCutFileIsAMiss() throws IOException {
        SpillFolder folder = new SpillFolder(path, 1000);
        folder.write(1, SpillFolder.Part.STATE, sections("cells"));
        Path file = path.resolve("0000000000000001.state");
        assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(file)))
                .isEqualTo("rw-------");
        byte[] whole = Files.readAllBytes(file);
        for (int at = 0; at < whole.length; at++) {
            byte[] damaged = whole.clone();
            damaged[at] ^= 1;
            Files.write(file, damaged);
            assertThat(read(folder, 1)).isEmpty();
            Files.write(file, Arrays.copyOf(whole, at));
            assertThat(read(folder, 1)).isEmpty();
        }
    }

    @Test
    void dropsWhatWasUsedLongestAgo() throws IOException {
        SpillFolder folder = new SpillFolder(path, 270);
        folder.write(1, SpillFolder.Part.STATE, sections("a".repeat(100)));
        folder.write(2, SpillFolder.Part.STATE, sections("b".repeat(100)));
        Files.setLastModifiedTime(path.resolve("0000000000000001.state"), FileTime.fromMillis(1000));
        Files.setLastModifiedTime(path.resolve("0000000000000002.state"), FileTime.fromMillis(2000));
        assertThat(read(folder, 1)).isPresent();
        folder.write(3, SpillFolder.Part.STATE, sections("c".repeat(100)));
        folder.write(4, SpillFolder.Part.STATE, sections("d".repeat(300)));
        assertThat(folder.keys()).containsExactlyInAnyOrder(1L, 3L);
    }

    @Test
    void liveAndDeadRunnersShareOneSize() throws IOException {
        PrefixCaches caches = new PrefixCaches(path, 1000);
        Random random = new Random(1203);
        List<SpillFolder> live = new ArrayList<>();
        for (int model = 0; model < 4; model++) {
            var claim = caches.claim(new ShardKey("ab".repeat(16), "model" + model), "", KvCacheType.F16)
                    .orElseThrow();
            live.add(new SpillFolder(claim.folder(), claim.bytes()));
            for (int key = 0; key < 30; key++) {
                SpillFolder writer = live.get(random.nextInt(live.size()));
                writer.write(key, SpillFolder.Part.STATE, sections("x".repeat(random.nextInt(300))));
                assertThat(read(writer, key)).isPresent();
                try (Stream<Path> files = Files.walk(path)) {
                    assertThat(files.filter(Files::isRegularFile)
                                    .mapToLong(file -> file.toFile().length())
                                    .sum())
                            .isLessThanOrEqualTo(1000);
                }
            }
            if (model == 1) {
                Files.write(claim.folder().resolve("killed.partial"), new byte[900]);
                live.removeLast();
                claim.close();
            }
        }
    }

    @Test
    void aFrozenRunnerCostsTheOthersOnlyAPrefix() throws IOException {
        SpillSpace.share(path);
        SpillFolder folder = new SpillFolder(path.resolve("runner"), 1000);
        try (FileChannel frozen = FileChannel.open(path.resolve("lock"), StandardOpenOption.WRITE);
                FileLock _ = frozen.lock()) {
            folder.write(1, SpillFolder.Part.STATE, sections("a"));
        }
        folder.write(2, SpillFolder.Part.STATE, sections("b"));

        assertThat(folder.keys()).containsExactly(2L);
    }

    @Test
    void aFullDiskKeepsWhatItHasAndKillsNoRunner() throws IOException {
        try (SmallDisk disk = SmallDisk.mount(path.resolve("disk"), "260m")) {
            new SpillFolder(disk.root(), 48).write(1, SpillFolder.Part.STATE, sections("kept"));
            disk.fill();

            SpillFolder folder = new SpillFolder(disk.root(), 48);
            folder.write(2, SpillFolder.Part.STATE, sections("lost"));
            assertThat(folder.keys()).containsExactly(1L);
            assertThat(read(folder, 1)).contains("7kept");
            // As when the disk fills after its space was checked.
            assertThatThrownBy(
                            () -> SpillFile.write(Files.createFile(disk.root().resolve("late")), 0, sections("x")))
                    .isInstanceOf(IOException.class);
        }
    }
}
