package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Runs {@link MetalFaults} and {@link MetalCounts} on the stand-in for Metal. A process loads llama.cpp once, so it forks. */
class MetalTest {
    private static final String PASSED = "All passed";

    /** Independent sums in one layer, latent attention, recurrent state, and a window with sinks. */
    private static final String HARDEST = "gemma4|deepseek2|qwen35moe|gpt-oss|kimi-linear";

    @Test
    void itsFaultsAreMendedAndItsCountsAreLow(@TempDir Path folder) throws Exception {
        fork(folder, Map.of("GGML_METAL_DEVICES", "2"), "faults");
    }

    @Test
    void theSelfTestPassesAndSplitsWithTheCpuAreRight(@TempDir Path folder) throws Exception {
        fork(folder, Map.of(), Boolean.getBoolean("caravan.slow") ? ".*" : HARDEST);
    }

    @Test
    void aVirtualMachinesGpuIsNamedAndLeftOut(@TempDir Path folder) throws Exception {
        fork(folder, Map.of("STAND_IN_VIRTUAL", "1"), "virtual");
    }

    private static void fork(Path folder, Map<String, String> environment, String what) throws Exception {
        assumeTrue(
                System.getProperty("os.name").equals("Linux")
                        && System.getProperty("os.arch").equals("amd64")
                        && Files.isExecutable(Path.of("/usr/bin/c++")),
                "It needs x64 Linux with a C++ compiler");
        Fork child = Fork.run(
                folder,
                Path.of(Scripts.run("build-metal-stand-in")),
                environment,
                List.of(
                        "-cp",
                        System.getProperty("java.class.path"),
                        MetalTest.class.getName(),
                        folder.toString(),
                        what));

        assertThat(child.output()).contains(PASSED);
    }

    public static void main(String[] arguments) throws Exception {
        Path folder = Path.of(arguments[0]);
        switch (arguments[1]) {
            case "faults" -> {
                MetalFaults.ranksComeToTheirSumsInOneOrderOrFail(folder);
                MetalFaults.onlyTheGpusOwnErrorsFailAStep(folder);
                MetalFaults.gpusAreFilledByBytes(folder);
                MetalCounts.aTokenIsOneReusedGraphAndOneWait(folder);
                MetalCounts.aWrongGuessOnAHybridModelKeepsTheGraph(folder);
                MetalCounts.severalGpusAreNotWaitedForBetweenAPromptsChunks(folder);
                MetalCounts.aShortRequestDoesNotAttendOverAnIdleOnesCells(folder);
            }
            case "virtual" -> MetalFaults.aVirtualGpuIsLeftOut();
            default -> MetalFaults.proveArchitectures(folder, arguments[1]);
        }
        System.out.println(PASSED);
    }
}
