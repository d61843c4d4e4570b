package dev.caravan.shared.split;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * How to make a shard's files from a model's bytes, wherever those are.
 *
 * @param vocabulary a tensor split's driver has its tokenizer, its embedding table and any prediction layers in a file of their own
 */
public record ShardPlan(CutFile model, @Nullable CutFile vocabulary) {
    /** Changes whenever the same shard would be cut differently. */
    public static final int VERSION = 1;

    /** A file: its header at 0, its copies, and zeros everywhere else. */
    public record CutFile(ByteString header, long bytes, List<Copy> copies) {}

    /** Runs of a part, {@code stride} apart from start to start, laid end to end from {@code target} on. */
    public record Copy(int part, long offset, long runBytes, long stride, long runCount, long target) {
        public long bytes() {
            return runBytes * runCount;
        }
    }

    /** Plans a shard of a split. For any shard but the driver, the header may be an outline. */
    public static ShardPlan of(Gguf model, Shard shard) {
        SplitLimits limits = ModelCards.limits(model);
        String refusal = shard instanceof Shard.Tensor
                ? limits.tensor().refusal()
                : limits.pipeline().refusal();
        if (refusal != null) {
            throw new CaravanException(Failure.INVALID_REQUEST, "The model cannot be split that way: " + refusal + ".");
        }
        SplitRule rule = SplitRules.of(model).orElseThrow();
        return switch (shard) {
            case Shard.Pipeline stage -> new ShardPlan(PipelineCut.of(model, rule, limits.pipeline(), stage), null);
            case Shard.Tensor rank -> TensorCut.of(model, rule, limits.tensor(), rank);
        };
    }

    /** The part of a LoRA adapter that belongs to a pipeline stage. */
    public static CutFile ofAdapter(Gguf adapter, Shard shard) {
        if (!(shard instanceof Shard.Pipeline stage)) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "A LoRA adapter works on a whole model or a pipeline, not on a tensor split.");
        }
        return PipelineCut.ofAdapter(adapter, stage);
    }
}
