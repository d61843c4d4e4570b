package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.shared.model.Shard;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The split proofs on the Vulkan back end, under Mesa's software driver. A process loads llama.cpp once, so it forks. */
class VulkanSplitTest {
    private static final String PROVED = "Proved: ";
    private static final Path DRIVERS = Path.of("/usr/share/vulkan/icd.d");

    private static final List<Step> STEPS = SplitRun.fewKernelSteps();

    @Test
    void everySplitGivesTheUncutLogits(@TempDir Path folder) throws Exception {
        Optional<Path> driver = Stream.of("lvp_icd.x86_64.json", "lvp_icd.json")
                .map(DRIVERS::resolve)
                .filter(Files::exists)
                .findFirst();
        assumeTrue(
                driver.isPresent() && System.getProperty("os.arch").equals("amd64"),
                "It needs x64 Linux with mesa-vulkan-drivers and libvulkan1");
        List<String> cases = new ArrayList<>(List.of("llama", "gemma3", "experts", "two GPUs", "out of memory"));
        if (Boolean.getBoolean("caravan.slow")) {
            cases.addAll(0, List.of("gpt-oss", "glm4", "qwen35"));
        }
        Fork child = Fork.run(
                folder,
                Path.of(Scripts.run("fetch-natives", "linux-x64-vulkan")),
                environment(driver.orElseThrow(), folder),
                List.of(
                        "-cp",
                        System.getProperty("java.class.path"),
                        VulkanSplitTest.class.getName(),
                        folder.toString(),
                        String.join(",", cases)));
        assertThat(child.output())
                .contains(cases.stream().map(name -> PROVED + name + "\n").toList());
    }

    private static Map<String, String> environment(Path driver, Path folder) throws Exception {
        String mend = folder.resolve("lavapipe_frees.so").toString();
        // It needs glibc 2.35. Without it, the driver crashes in some runs.
        Process compiler = new ProcessBuilder(
                        "sh", "-c", "cc -O2 -shared -fPIC -o \"$0\" src/test/c/lavapipe_frees.c", mend)
                .start();
        return Map.of(
                "VK_DRIVER_FILES",
                driver.toString(),
                "VK_ICD_FILENAMES",
                driver.toString(),
                // The one device, twice, makes two GPUs.
                "GGML_VK_VISIBLE_DEVICES",
                "0,0",
                "LD_PRELOAD",
                compiler.waitFor() == 0 ? mend : "");
    }

    public static void main(String[] arguments) throws Exception {
        assertThat(LlamaLibrary.hasGpu()).as("a Vulkan device").isTrue();
        Path folder = Path.of(arguments[0]);
        // Few and shallow, since the software driver is slow: one model for each way in which a hook touches the graph.
        for (String name : arguments[1].split(",", -1)) {
            switch (name) {
                case "llama" -> prove(folder, name, List.of(0, 1, 2, 3), List.of(1, 1, 1));
                case "gemma3" -> prove(folder, name, List.of(0, 6, 7), List.of(1, 1));
                case "gpt-oss" -> prove(folder, name, List.of(0, 2, 4), List.of(2, 1));
                case "experts" -> VulkanOffloads.expertsOnTheCpu(folder);
                case "two GPUs" -> VulkanOffloads.twoGpus(folder);
                case "out of memory" -> VulkanOffloads.outOfMemory(folder);
                case "glm4" -> prove(folder, name, List.of(0, 1, 2), List.of(1, 1));
                default -> prove(folder, name, List.of(0, 4, 8), List.of(1, 1));
            }
            System.out.println(PROVED + name);
        }
    }

    private static void prove(Path folder, String architecture, List<Integer> bounds, List<Integer> weights)
            throws Exception {
        Path model = TinyModels.write(folder, architecture, bounds.getLast(), TinyModels.usingAllExperts(architecture));
        Reference uncut =
                Reference.of(model, folder, file -> logits(file, TinyModels.stages(List.of(0, bounds.getLast()))));
        for (List<Shard> shards : List.of(TinyModels.stages(bounds), TinyModels.ranks(weights))) {
            uncut.assertMatches(shards.toString(), logits(model, shards));
        }
    }

    private static float[] logits(Path model, List<Shard> shards) throws IOException {
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : shards) {
            specs.add(TinyModels.cut(model, shard, model.getParent()).on(VulkanOffloads.FIRST_GPU));
        }
        return SplitRun.logits(specs, 320, STEPS);
    }
}
