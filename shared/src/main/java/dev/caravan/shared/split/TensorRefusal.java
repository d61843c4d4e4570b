package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.TensorInfo;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Why a file cannot be cut into tensor ranks, as far as its settings and tables tell. */
final class TensorRefusal {
    private TensorRefusal() {}

    static @Nullable String of(Gguf model) {
        String refusal = SplitRefusal.of(model);
        if (refusal != null) {
            return refusal;
        }
        SplitRule rule = SplitRules.of(model).orElseThrow();
        if (rule.tensor() == SplitRule.TensorSplit.NONE) {
            return "no tensor split of the %s architecture has been proved right".formatted(model.architecture());
        }
        if (Stream.of("feed_forward_length", "expert_feed_forward_length")
                .anyMatch(key -> model.setting(key).filter(GgufValue::isArray).isPresent())) {
            return "its layers differ in width";
        }
        if (hasIdleFeedForward(model, rule)) {
            return "some of its layers hold feed-forward weights that llama.cpp does not run";
        }
        TensorInfo table = TensorRoles.outputTable(model);
        return model.tensors().stream()
                .filter(tensor -> tensor.name().matches("output\\.(?!weight|scale|input_scale).*"))
                .findFirst()
                .map(TensorRefusal::noRuleFor)
                .orElse(table.shape().size() < 2 || table.bytes() == 0 ? misfit(table) : null);
    }

    static String noRuleFor(TensorInfo tensor) {
        return "there is no rule for cutting its tensor " + tensor.name();
    }

    static String misfit(TensorInfo tensor) {
        return "the shape of its tensor %s does not fit its layer".formatted(tensor.name());
    }

    /** A rank would wait for their sums in vain. */
    private static boolean hasIdleFeedForward(Gguf model, SplitRule rule) {
        int step = Math.max(1, model.integer("interleave_moe_layer_step", 1));
        List<FeedForwardSum> sums = FeedForwardSum.of(model);
        return (sums.contains(FeedForwardSum.DENSE_AND_EXPERTS) && !rule.has(SplitRule.Trait.DENSE_BESIDE_EXPERTS))
                || IntStream.range(0, sums.size())
                        .anyMatch(layer -> sums.get(layer) != FeedForwardSum.DENSE && (layer + 1) % step != 0);
    }
}
