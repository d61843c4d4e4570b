package dev.caravan.worker.store;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class PrefixCachesTest {
    private static final ShardKey SHARD = ShardKey.of("ab".repeat(16), new Shard.Pipeline(0, 2, 0, 4));

    @TempDir
    Path root;

    @Test
    void aFolderIsSharedOnlyByLivesOfTheSameShard() throws IOException {
        PrefixCaches caches = new PrefixCaches(root, 100);
        PrefixCaches.Claim first = caches.claim(SHARD, "", KvCacheType.F16).orElseThrow();
        Path twin = caches.claim(SHARD, "", KvCacheType.F16).orElseThrow().folder();
        first.close();

        assertThat(List.of(
                        first.folder(),
                        twin,
                        caches.claim(SHARD, "cd", KvCacheType.F16).orElseThrow().folder(),
                        caches.claim(SHARD, "", KvCacheType.Q8_0).orElseThrow().folder()))
                .doesNotHaveDuplicates();
        assertThat(caches.claim(SHARD, "", KvCacheType.F16).orElseThrow().folder())
                .isEqualTo(first.folder());
        assertThat(first.bytes()).isEqualTo(100);
        assertThat(new PrefixCaches(root, 0).claim(SHARD, "", KvCacheType.F16)).isEmpty();
    }

    @Test
    void theOldestStaleFoldersGoFirst() throws IOException {
        PrefixCaches caches = new PrefixCaches(root, 100);
        List<Path> folders = List.of(
                caches.claim(SHARD, "", KvCacheType.F16).orElseThrow().folder(),
                root.resolve("old"),
                root.resolve("new"));
        for (Path folder : folders) {
            Files.write(Files.createDirectories(folder).resolve("prefix"), new byte[40]);
            Files.setLastModifiedTime(folder, FileTime.fromMillis(1000L * folders.indexOf(folder)));
        }

        caches.trim();

        assertThat(StoreFiles.children(root))
                .filteredOn(Files::isDirectory)
                .containsExactlyInAnyOrder(folders.get(0), folders.get(2));
    }

    @Test
    void aRunnerStartsWithNoCacheWhereItsFolderCannotBeMade() throws IOException {
        assertThat(new PrefixCaches(Files.createFile(root.resolve("file")), 100).claim(SHARD, "", KvCacheType.F16))
                .isEmpty();
    }
}
