package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import java.util.BitSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** What a tensor is for, going by its name, and so how a tensor split cuts it. */
final class TensorRoles {
    /** What a tensor is cut by. */
    enum Axis {
        /** Every rank has all of it. */
        NONE,
        QUERY_HEADS,
        KV_HEADS,
        DELTA_NET_HEADS,
        FEED_FORWARD,
        UNKNOWN
    }

    private static final Pattern WHOLE = Pattern.compile(String.join(
            "|",
            "(attn|ffn|post_attention|attn_q|attn_k|attn_output|layer_output|ssm)_norm|(pre|post)_ffw_norm(_[12])?",
            "layer_output_scale|ffn_gate_inp(_shexp)?|ffn_gate_tid2eid|exp_probs_b(_vl)?",
            // Latent attention's low-rank inputs, and all that chooses, compresses or mixes for every head at once.
            "attn_(q_a|kv_a)(_norm)?|attn_kv_a_mqa|attn_kv|attn_compressor_.*|indexer.*|hc_(attn|ffn)_.*"));
    private static final Pattern QUERY_HEADS = Pattern.compile("attn_(q|(q|k|v|kv)_b|gate|sinks|output(_a|_b)?)");
    private static final Pattern DELTA_NET = Pattern.compile("attn_(qkv|gate)|ssm_(conv1d|dt|a|alpha|beta|ba|in|out)");
    private static final Pattern FEED_FORWARD = Pattern.compile("ffn_(gate|up|down)(_exps|_shexp)?|ffn_gate_up_exps");

    private final boolean cutsHeads;
    private final BitSet deltaNets;
    private final List<TensorInfo> tensors;
    private final Map<String, Axis> axes = new HashMap<>();

    TensorRoles(Gguf model, SplitRule rule) {
        cutsHeads = rule.tensor() == SplitRule.TensorSplit.HEADS_AND_FEED_FORWARD
                && model.inLayer("attention.head_count", 0, 0) > 1;
        deltaNets = layersWith(model, "ssm_out");
        tensors = layerTensors(model)
                .flatMap(tensor -> cutsHeads
                                && !deltaNets.get(tensor.layer())
                                && stem(tensor).equals("attn_qkv")
                        ? unfused(model, tensor)
                        : Stream.of(tensor))
                .toList();
    }

    boolean cutsHeads() {
        return cutsHeads;
    }

    /** The layers' tensors, with fused queries, keys and values apart. */
    List<TensorInfo> tensors() {
        return tensors;
    }

    Stream<TensorInfo> cutBy(Axis axis) {
        return tensors.stream().filter(tensor -> axisOf(tensor) == axis);
    }

    Axis axisOf(TensorInfo tensor) {
        boolean inDeltaNet = deltaNets.get(tensor.layer());
        return axes.computeIfAbsent(tensor.role() + inDeltaNet, _ -> axisOf(stem(tensor), tensor.role(), inDeltaNet));
    }

    private Axis axisOf(String stem, String role, boolean inDeltaNet) {
        if (WHOLE.matcher(stem).matches()
                || (!cutsHeads && !stem.startsWith("ffn_"))
                || role.equals("attn_output.bias")) {
            return Axis.NONE;
        }
        Axis axis;
        if (FEED_FORWARD.matcher(stem).matches()) {
            axis = Axis.FEED_FORWARD;
        } else if (inDeltaNet) {
            axis = DELTA_NET.matcher(stem).matches() ? Axis.DELTA_NET_HEADS : Axis.UNKNOWN;
        } else if (stem.equals("attn_k") || stem.equals("attn_v")) {
            axis = Axis.KV_HEADS;
        } else {
            axis = QUERY_HEADS.matcher(stem).matches() ? Axis.QUERY_HEADS : Axis.UNKNOWN;
        }
        return switch (role.substring(stem.length())) {
            case "", ".weight", ".bias" -> axis;
            // One factor for a whole matrix, or for each expert's, holds for any part of it.
            case ".scale", ".input_scale" -> axis == Axis.UNKNOWN ? axis : Axis.NONE;
            default -> Axis.UNKNOWN;
        };
    }

    /** It stays as it is, and so has no rule, unless it is as long as its layer's heads. */
    private static Stream<TensorInfo> unfused(Gguf model, TensorInfo fused) {
        int layer = fused.layer();
        int axis = dimension(fused);
        int heads = model.inLayer("attention.head_count", layer, 0);
        long kvHeads = model.inLayer("attention.head_count_kv", layer, heads);
        long key = ModelCards.keyLength(model, layer);
        long[] lengths = {heads * key, kvHeads * key, kvHeads * model.integer("attention.value_length", (int) key)};
        if (!hasDimension(fused) || LongStream.of(lengths).sum() != fused.size(axis)) {
            return Stream.of(fused);
        }
        return IntStream.range(0, lengths.length)
                .mapToObj(part -> new TensorInfo(
                        fused.name().replace("qkv", "qkv".substring(part, part + 1)),
                        fused.resized(axis, lengths[part]).shape(),
                        fused.type(),
                        fused.part(),
                        fused.offset()
                                + fused.resized(
                                                axis,
                                                LongStream.of(lengths)
                                                        .limit(part)
                                                        .sum())
                                        .bytes()));
    }

    /** The layers that have a tensor whose role starts so. */
    static BitSet layersWith(Gguf model, String role) {
        BitSet layers = new BitSet();
        layerTensors(model)
                .filter(tensor -> tensor.role().startsWith(role))
                .forEach(tensor -> layers.set(tensor.layer()));
        return layers;
    }

    /** The most values in a block among the tensors whose names have this in them. */
    static int largestBlock(Gguf model, String stem, int least) {
        return model.tensors().stream()
                .filter(tensor -> tensor.name().contains(stem))
                .mapToInt(tensor -> tensor.type().blockValues())
                .reduce(least, Math::max);
    }

    static Stream<TensorInfo> layerTensors(Gguf model) {
        int layers = model.layerCount();
        return model.tensors().stream().filter(tensor -> tensor.layer() >= 0 && tensor.layer() < layers);
    }

    static TensorInfo outputTable(Gguf model) {
        return model.tensor(Cut.OUTPUT).or(() -> model.tensor(Cut.EMBEDDINGS)).orElseThrow();
    }

    /** The dimension that is cut. A matrix that leads back to the model's width is cut by columns, any other by rows. */
    static int dimension(TensorInfo tensor) {
        if (leadsBack(tensor) || !isWeight(tensor)) {
            return 0;
        }
        return switch (stem(tensor)) {
            case "attn_sinks" -> 0;
            case "attn_k_b", "attn_v_b" -> 2;
            case "attn_output_a" -> tensor.size(2) > 1 ? 2 : 1;
            default -> 1;
        };
    }

    static boolean hasDimension(TensorInfo tensor) {
        return dimension(tensor) < tensor.shape().size() && tensor.bytes() > 0;
    }

    static boolean leadsBack(TensorInfo tensor) {
        String stem = stem(tensor);
        return stem.equals("attn_output")
                || stem.equals("attn_output_b")
                || stem.equals("ssm_out")
                || stem.startsWith("ffn_down");
    }

    static boolean isAddedAfterProjection(TensorInfo tensor) {
        return leadsBack(tensor) && !isWeight(tensor);
    }

    /** Tells a dense feed-forward's tensors from the experts' and the shared experts'. */
    static String kind(TensorInfo tensor) {
        return stem(tensor).endsWith("_exps") ? "_exps" : stem(tensor).endsWith("_shexp") ? "_shexp" : "";
    }

    static boolean isWeight(TensorInfo tensor) {
        return tensor.name().endsWith(".weight");
    }

    static String stem(TensorInfo tensor) {
        String role = tensor.role();
        return role.contains(".") ? role.substring(0, role.indexOf('.')) : role;
    }
}
