package dev.caravan.deploy.packaging;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.deploy.cluster.DemoCluster;
import dev.caravan.deploy.cluster.Installation;
import dev.caravan.deploy.cluster.TestNode;
import dev.caravan.deploy.cluster.Turns;
import dev.caravan.shared.build.Build;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** An installed package starts from the JDK's ahead-of-time caches, and does without any that it cannot trust. */
@Timeout(240)
@ExtendWith(Turns.class)
class AheadOfTimeCacheIT {
    @TempDir
    Path folder;

    /** The command must print its version and nothing else, whatever the JVM thinks of the cache. */
    private boolean startsFromCache(Path installed, String setting) throws IOException {
        Path loaded = folder.resolve("loaded.log");
        ProcessBuilder command = TestNode.isolated(
                        List.of(installed.resolve("bin/caravan").toString(), "--version"), folder)
                .redirectErrorStream(true);
        command.environment().put("CARAVAN_JAVA_OPTIONS", "-Xlog:class+load:file=" + loaded);
        command.environment().put("CARAVAN_AOT", setting);
        assertThat(new String(command.start().getInputStream().readAllBytes(), UTF_8))
                .isEqualTo("Caravan " + Build.VERSION + "\n");
        return Files.readString(loaded).contains(Build.class.getName() + " source: shared objects file");
    }

    @Test
    void aCacheThatIsStaleCutShortOrMissingCostsOnlyTime() throws Exception {
        Path copy = folder.resolve("caravan");
        assertThat(new ProcessBuilder(
                                "cp",
                                "-Rp",
                                Installation.prefix().resolve("lib/caravan").toString(),
                                copy.toString())
                        .start()
                        .waitFor())
                .isZero();
        Path cache = copy.resolve("aot")
                .resolve(Installation.aheadOfTimeCaches().getFileName())
                .resolve("node.aot");
        assertThat(startsFromCache(copy, "")).isTrue();
        assertThat(startsFromCache(copy, "off")).isFalse();

        // Another build of the same size and date, which only its bytes give away.
        Path jar = copy.resolve("caravan.jar");
        byte[] original = Files.readAllBytes(jar);
        byte[] other = original.clone();
        int firstEntrysTime = 10;
        other[firstEntrysTime]++;
        replace(jar, other);
        assertThat(startsFromCache(copy, "")).isFalse();
        replace(jar, original);
        assertThat(startsFromCache(copy, "")).isTrue();

        assertThat(cache.toFile().setWritable(true)).isTrue();
        for (long bytes : List.of(Files.size(cache) / 2, 0L)) {
            try (FileChannel file = FileChannel.open(cache, StandardOpenOption.WRITE)) {
                file.truncate(bytes);
            }
            assertThat(startsFromCache(copy, "")).isFalse();
        }
        Files.delete(cache);
        assertThat(startsFromCache(copy, "")).isFalse();
    }

    @Test
    @EnabledOnOs(value = OS.LINUX, disabledReason = "It reads a process's mappings from /proc")
    void aNodeHandsItsRunnersTheirCache() throws IOException {
        assertThat(DemoCluster.master().process().children())
                .map(child -> Path.of("/proc/" + child.pid() + "/maps"))
                .anySatisfy(maps -> assertThat(maps).content().contains("/child.aot", "libllama"));
    }

    private static void replace(Path file, byte[] bytes) throws IOException {
        var modified = Files.getLastModifiedTime(file);
        Files.setLastModifiedTime(Files.write(file, bytes), modified);
    }
}
