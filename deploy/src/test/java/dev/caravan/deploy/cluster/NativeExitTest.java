package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeExit;
import java.lang.foreign.Arena;
import java.lang.foreign.SymbolLookup;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** No process that has loaded ggml runs destructors, however it ends. */
@Timeout(180)
@ExtendWith(Turns.class)
class NativeExitTest {
    @TempDir
    Path folder;

    @ParameterizedTest
    @CsvSource({"return, 0", "throw, 1", "halt, 7", "signal, 143", "unguarded, 134"})
    void everyWayOutKeepsItsStatus(String way, int status) throws Exception {
        StandIn standIn = StandIn.of("metal_destructor", folder);
        ProcessBuilder builder = TestNode.isolated(Installation.CURRENT.command(NativeExitTest.class, way), folder)
                .directory(folder.toFile());
        builder.environment().put("CLASSPATH", Installation.CURRENT.classPathWithTests());
        builder.environment().putAll(standIn.environment());

        assertThat(builder.start().waitFor()).isEqualTo(status);
        assertThat(Files.exists(standIn.witness())).isEqualTo(way.equals("unguarded"));
    }

    public static void main(String[] arguments) {
        if (arguments[0].equals("unguarded")) {
            // This shows that the stand-in bites.
            SymbolLookup.libraryLookup(
                    Path.of(System.getProperty("caravan.natives"), "libggml-base.so"), Arena.global());
            Runtime.getRuntime().halt(0);
        }
        NativeExit.after(() -> {
            LlamaLibrary.hasGpu();
            switch (arguments[0]) {
                case "throw" -> throw new IllegalStateException("on purpose");
                case "halt" -> Runtime.getRuntime().halt(7);
                case "signal" -> {
                    new ProcessBuilder(
                                    "sh",
                                    "-c",
                                    "kill " + ProcessHandle.current().pid())
                            .start();
                    Thread.sleep(Duration.ofMinutes(1));
                }
                default -> {}
            }
        });
    }
}
