package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.NativeCall;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;

/** Where weights go on a machine with two GPUs. {@link VulkanSplitTest} runs these in a process that has such. */
final class VulkanOffloads {
    static final Offload FIRST_GPU = new Offload(List.of("vulkan0"), 0);

    private static final Offload CPU = new Offload(List.of("cpu"), 0);
    private static final List<Shard> WHOLE = TinyModels.stages(List.of(0, 4));

    /** The driver's kernels and the CPU's round differently. Experts in the wrong place are off by 0.1 or more. */
    private static final double TOLERANCE = 1e-3;

    private VulkanOffloads() {}

    static void expertsOnTheCpu(Path folder) throws IOException {
        Path model = TinyModels.writeForProof(folder, "gpt-oss", 4);
        Offload some = new Offload(FIRST_GPU.devices(), 1);

        assertThat(buffersOf(model, some, ".ffn_up_exps.weight"))
                .containsExactly("CPU", "Vulkan0", "Vulkan0", "Vulkan0");
        assertThat(buffersOf(model, some, ".attn_output.weight")).containsOnly("Vulkan0");
        matchesTheCpu(
                model, some, List.of(WHOLE, TinyModels.stages(List.of(0, 2, 4)), TinyModels.ranks(List.of(2, 1))));
    }

    static void twoGpus(Path folder) throws IOException {
        Path model = TinyModels.writeForProof(folder, "llama", 4);

        assertThat(buffersOf(model, Offload.DEFAULT, ".attn_output.weight"))
                .startsWith("Vulkan0")
                .endsWith("Vulkan1");
        assertThat(buffersOf(model, new Offload(List.of("Vulkan1"), 0), ".attn_output.weight"))
                .containsOnly("Vulkan1");
        assertThat(buffersOf(model, CPU, ".attn_output.weight")).containsOnly("CPU");
        matchesTheCpu(
                model, Offload.DEFAULT, List.of(TinyModels.stages(List.of(0, 3, 4)), TinyModels.ranks(List.of(1, 1))));
    }

    /** As Metal does it: two lines in the log, and a step that ends as if all were well. */
    static void outOfMemory(Path folder) throws IOException {
        Path model = TinyModels.writeForProof(folder, "llama", 4);
        MethodHandle log = LlamaLibrary.function("ggml_log_internal", FunctionDescriptor.ofVoid(JAVA_INT, ADDRESS));
        List<String> lines = List.of(
                "ggml_metal_synchronize: error: command buffer 0 failed with status 5\n",
                "error: Insufficient Memory (00000008:kIOGPUCommandBufferCallbackErrorOutOfMemory)\n");

        assertThatThrownBy(() -> step(
                        model,
                        FIRST_GPU,
                        ".attn_output.weight",
                        _ -> lines.forEach(line -> NativeCall.get(
                                () -> log.invoke(4, Arena.ofAuto().allocateFrom(line))))))
                .hasMessageContainingAll("The GPU failed in a step", "Insufficient Memory");
    }

    private static void matchesTheCpu(Path model, Offload offload, List<List<Shard>> splits) throws IOException {
        // From 32 rows up, llama.cpp copies a CPU's experts to the GPU for the step.
        List<Step> steps = SplitRun.steps(new int[][] {{0, 40}, {1, 9}, {1, 9, 0, 9}, {0, 1}}, 9);
        float[] expected = SplitRun.logits(model, WHOLE, model.getParent(), CPU, steps);
        for (List<Shard> shards : splits) {
            double error = SplitRun.error(expected, SplitRun.logits(model, shards, model.getParent(), offload, steps));
            System.out.printf("%s as %s: %.1e from the CPU%n", offload, shards, error);
            assertThat(error).isLessThan(TOLERANCE);
        }
    }

    private static List<String> buffersOf(Path model, Offload offload, String role) {
        List<String> buffers = new ArrayList<>();
        step(model, offload, role, weight -> {
            MemorySegment buffer =
                    MemorySegment.ofAddress(weight).reinterpret(16).get(ADDRESS, 8);
            MemorySegment name = (MemorySegment)
                    LlamaLibrary.call("ggml_backend_buffer_name", FunctionDescriptor.of(ADDRESS, ADDRESS), buffer);
            buffers.add(name.reinterpret(64).getString(0).replaceFirst("CPU_.*|.*_Host", "CPU"));
        });
        return buffers;
    }

    /** Runs one token, and shows each layer's weight of that role as it is used. */
    static void step(Path file, Offload offload, String role, LongConsumer weights) {
        GraphHook.Name name = GraphHook.Name.of("blk.", role);
        GraphHook hook = new GraphHook(0) {
            @Override
            boolean wants(long tensor) {
                return layerIn(GgmlTensors.firstSource(tensor), name) >= 0;
            }

            @Override
            boolean take(long tensor) {
                weights.accept(GgmlTensors.firstSource(tensor));
                return true;
            }
        };
        try (Arena arena = Arena.ofConfined();
                LlamaModel model = LlamaModel.load(file, offload, _ -> {});
                LlamaContext context = new LlamaContext(
                        model,
                        new LlamaContext.Settings(
                                InstanceOptions.withContext(64),
                                1,
                                64,
                                64,
                                false,
                                new GraphHooks(List.of(hook)).pointer(arena),
                                ContextNeeds.NONE))) {
            LlamaBatch batch = new LlamaBatch(1, arena);
            batch.set(0, 5, 0, 0, true);
            batch.readTokens(1);
            context.decode(batch);
        }
    }
}
