package dev.caravan.worker.proof;

import static java.lang.foreign.ValueLayout.ADDRESS;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeStruct;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandles;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.IntFunction;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** Tiny random models whose tensors are whichever ones llama.cpp asks for, given the settings. */
public final class GeneratedModels {
    private static final MemoryLayout MODEL_PARAMETERS = NativeStruct.MODEL_PARAMETERS.layout();
    private static final MemoryLayout GGUF_PARAMETERS = NativeStruct.GGUF_PARAMETERS.layout();
    private static final Pattern TENSOR_COUNT = Pattern.compile("expected 0, got (\\d+)");
    private static final int EXPERTS = 2;

    private final Map<String, long[]> shapes = new TreeMap<>();

    private GeneratedModels() {}

    public static Path write(Path folder, String architecture, int layers) throws IOException {
        Path file = folder.resolve(architecture + layers + ".gguf");
        RandomModel model = settings(architecture, layers);
        GeneratedModels wanted = new GeneratedModels();
        // llama.cpp wants a header with as many tensors as it makes, and tells how many when it refuses one without.
        int count = wanted.tensorCount(model.write(file, 0));
        RandomModel placeholders = settings(architecture, layers);
        IntStream.range(0, count).forEach(i -> placeholders.tensor("placeholder" + i, GgmlType.F32, 1));
        wanted.ask(placeholders.write(file, 0));
        wanted.addOptional(architecture, layers);
        wanted.shapes.forEach((name, shape) -> model.tensor(name, GgmlType.F32, shape));
        return model.write(file, layers);
    }

    /** Every key that some architecture reads; each ignores the others'. */
    private static RandomModel settings(String architecture, int layers) {
        RandomModel model = new RandomModel(architecture)
                .vocabulary(320)
                .set("block_count", layers)
                .set("context_length", 4096)
                .set("embedding_length", 64)
                .set("feed_forward_length", 96)
                .set("attention.head_count", 4)
                .set("attention.head_count_kv", architecture.matches("gptneox|olmoe|deepseek|dots1") ? 4 : 2)
                .set("attention.layer_norm_epsilon", 1e-5f)
                .set("attention.layer_norm_rms_epsilon", 1e-5f)
                .set("attention.clamp_kqv", 8f)
                .set("logit_scale", 0.5f)
                .set("residual_scale", 0.5f)
                .set("embedding_scale", 3f)
                .set("use_parallel_residual", true)
                .set("shortconv.l_cache", 3)
                .set("ssm.conv_kernel", 4)
                .set("ssm.inner_size", 128)
                .set("ssm.state_size", 16)
                .set("ssm.time_step_rank", 4)
                .set("ssm.group_count", architecture.matches("mamba|jamba") ? 0 : 2);
        if (architecture.matches(".*moe2?|arctic|dbrx|deepseek|dots1|granitehybrid|hy_v3|jamba|mimo2|mistral4")) {
            // All experts are used, as in TinyModels.usingAllExperts.
            model.set("expert_count", EXPERTS)
                    .set("expert_used_count", EXPERTS)
                    .set("expert_feed_forward_length", architecture.equals("qwen3vlmoe") ? 128 : 96)
                    .set("expert_shared_feed_forward_length", 96)
                    .set("expert_gating_func", 2)
                    .set("leading_dense_block_count", 3);
            if (!architecture.equals("granitemoe")) {
                model.set("expert_shared_count", 1);
            }
        }
        if (architecture.matches("afmoe|cohere2|mimo2|olmo2")) {
            model.set("attention.sliding_window", 16);
        }
        switch (architecture) {
            case "apertus" ->
                List.of("alpha_n", "alpha_p", "beta", "eps")
                        .forEach(key -> model.put("xielu." + key, perLayer(layers, layer -> 0.1f + layer % 3 * 0.2f)));
            case "ernie4_5-moe" -> model.set("interleave_moe_layer_step", 2);
            case "granitehybrid", "jamba", "lfm2", "lfm2moe" ->
                model.set("attention.head_count_kv", perLayer(layers, layer -> layer % 5 == 2 ? 2 : 0));
            case "mimo2" ->
                model.set("attention.sliding_window_pattern", perLayer(layers, layer -> layer % 6 != 5 && layer != 0));
            case "mistral4" ->
                model.set("attention.head_count_kv", 1)
                        .set("attention.q_lora_rank", 32)
                        .set("attention.kv_lora_rank", 32)
                        .set("rope.dimension_count", 16)
                        .set("attention.key_length", 48)
                        .set("attention.value_length", 32)
                        .set("attention.key_length_mla", 32)
                        .set("attention.value_length_mla", 16);
            case "qwen2vl", "qwen3vl", "qwen3vlmoe" ->
                model.set("rope.dimension_sections", List.of(4, 2, 2, 0)).set("n_deepstack_layers", 3);
            default -> {}
        }
        return model;
    }

    private static List<Object> perLayer(int layers, IntFunction<Object> value) {
        return IntStream.range(0, layers).mapToObj(value).toList();
    }

    /** llama.cpp asks only for the tensors that it requires. Published files have these too. */
    private void addOptional(String architecture, int layers) {
        for (int layer = 0; layer < layers; layer++) {
            String block = "blk." + layer + ".";
            if (architecture.matches("hy_v3|mimo2")) {
                shapes.put(block + "ffn_gate_inp.weight", new long[] {64, EXPERTS});
                shapes.put(block + "ffn_up_exps.weight", new long[] {64, 96, EXPERTS});
                shapes.put(block + "ffn_down_exps.weight", new long[] {96, 64, EXPERTS});
            }
            long[] experts = shapes.get(block + "ffn_up_exps.weight");
            if (experts != null) {
                shapes.put(block + "ffn_gate_exps.weight", experts);
            }
            if (architecture.equals("hy_v3")) {
                shapes.put(block + "ffn_gate_shexp.weight", new long[] {64, 96});
                shapes.put(block + "ffn_up_shexp.weight", new long[] {64, 96});
                shapes.put(block + "ffn_down_shexp.weight", new long[] {96, 64});
            }
            long[] convolution = shapes.get(block + "ssm_conv1d.weight");
            if (convolution != null) {
                shapes.put(block + "ssm_conv1d.bias", new long[] {convolution[1]});
            }
        }
    }

    private int tensorCount(Path settings) {
        try {
            ask(settings);
            return 0;
        } catch (CaravanException refusal) {
            Matcher count = TENSOR_COUNT.matcher(refusal.getMessage());
            if (!count.find()) {
                throw refusal;
            }
            return Integer.parseInt(count.group(1));
        }
    }

    private void ask(Path settings) {
        try (Arena arena = Arena.ofConfined()) {
            Object metadata = LlamaLibrary.call(
                    "gguf_init_from_file",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, GGUF_PARAMETERS),
                    arena.allocateFrom(settings.toString()),
                    arena.allocate(GGUF_PARAMETERS));
            MemorySegment model = (MemorySegment) LlamaLibrary.call(
                    "llama_model_init_from_user",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS, ADDRESS, MODEL_PARAMETERS),
                    metadata,
                    LlamaLibrary.callback(
                            MethodHandles.lookup(), this, "note", FunctionDescriptor.ofVoid(ADDRESS, ADDRESS), arena),
                    MemorySegment.NULL,
                    LlamaLibrary.call("llama_model_default_params", FunctionDescriptor.of(MODEL_PARAMETERS), arena));
            if (model.address() == 0) {
                throw LlamaLibrary.failure("llama.cpp refused the settings");
            }
            LlamaLibrary.call("llama_model_free", FunctionDescriptor.ofVoid(ADDRESS), model);
            LlamaLibrary.call("gguf_free", FunctionDescriptor.ofVoid(ADDRESS), metadata);
        }
    }

    /** llama.cpp calls it for each tensor that it made. */
    void note(MemorySegment tensor, MemorySegment unused) {
        long[] shape = GgmlTensors.shape(tensor.address());
        int axes = shape.length;
        while (axes > 1 && shape[axes - 1] == 1) {
            axes--;
        }
        shapes.put(GgmlTensors.name(tensor.address()), Arrays.copyOf(shape, axes));
    }
}
