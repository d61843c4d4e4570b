package dev.caravan.deploy.node;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.shared.id.NodeId;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class HomeTest {
    @TempDir
    Path disk;

    @Test
    void aFullDiskStopsNoRestartAndLosesNoKey() throws IOException {
        assumeTrue(
                shell("mount -t tmpfs -o size=64k,nr_inodes=16 tmpfs \"$0\""), "mounting a tmpfs needs root on Linux");
        try (Home home = new Home(disk.resolve("old"));
                Home fresh = new Home(disk.resolve("fresh"))) {
            StartOptions options = new StartOptions();
            options.lan = true;
            NodeId id = home.nodeId();
            Keys.of(options, home).keepIn(home);
            String secrets = Files.readString(home.secretsFile());
            assertThat(shell("head -c 70000 /dev/zero > \"$0/filler\"")).isFalse();

            assertThat(home.nodeId()).isEqualTo(id);
            Keys.of(options, home).keepIn(home);
            assertThatThrownBy(fresh::nodeId)
                    .hasMessage("Could not write %s: No space left on device", disk.resolve("fresh/node.properties"));
            assertThatThrownBy(() -> Keys.of(options, fresh).keepIn(fresh))
                    .hasMessageContaining(fresh.secretsFile().toString());
            options.apiKey = "dummy";
            Keys.of(options, home).keepIn(home);
            assertThat(home.secretsFile()).hasContent(secrets);
            assertThat(fresh.folder().toFile().list()).containsExactly("lock");

            assertThat(shell("cd \"$0\" && touch $(seq 16)")).isFalse();
            assertThatThrownBy(() -> new Home(disk.resolve("third")))
                    .hasMessage("Could not open %s: No space left on device", disk.resolve("third/lock"));
        } finally {
            shell("umount --lazy \"$0\"");
        }
    }

    private boolean shell(String script) throws IOException {
        return new ProcessBuilder("sh", "-c", script, disk.toString())
                        .start()
                        .onExit()
                        .join()
                        .exitValue()
                == 0;
    }
}
