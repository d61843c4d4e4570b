package dev.caravan.worker.disk;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;

/** A real file system that a test can fill. The test is skipped where it may not mount one. */
public record SmallDisk(Path root) implements AutoCloseable {
    public static SmallDisk mount(Path folder, String size) throws IOException {
        Files.createDirectories(folder);
        assumeTrue(
                System.getProperty("os.name").equals("Linux")
                        && run("mount", "-t", "tmpfs", "-o", "size=" + size, "tmpfs", folder.toString()),
                "mounting a tmpfs needs root on Linux");
        return new SmallDisk(folder);
    }

    public void fill() throws IOException {
        try (OutputStream out = Files.newOutputStream(root.resolve("filler"))) {
            byte[] block = new byte[1 << 20];
            assertThatThrownBy(() -> {
                        for (long left = root.toFile().getTotalSpace(); left >= 0; left -= block.length) {
                            out.write(block);
                        }
                    })
                    .hasMessageContaining("No space left");
        }
    }

    public void free() throws IOException {
        Files.delete(root.resolve("filler"));
    }

    private static boolean run(String... command) throws IOException {
        return new ProcessBuilder(command).start().onExit().join().exitValue() == 0;
    }

    @Override
    public void close() throws IOException {
        assertThat(run("umount", "--lazy", root.toString())).isTrue();
    }
}
