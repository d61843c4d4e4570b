package dev.caravan.worker.compute;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.Offload;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * What it takes to load a shard.
 *
 * @param model the user's own file (its first part) for a whole model, else the cut file
 * @param vocabulary a GGUF with the tokenizer and chat templates, for a driver; it may be {@code model}
 * @param lora an adapter file, already cut to match
 * @param predicts whether the driver is to guess with the prediction layers in {@code vocabulary}, if it has them
 * @param snapshots how many of a step's last tokens recurrent state is to be able to go back over
 */
public record ShardSpec(
        Path model,
        @Nullable Path vocabulary,
        @Nullable Path lora,
        Shard shard,
        InstanceOptions options,
        int threads,
        Offload offload,
        boolean predicts,
        int snapshots) {
    public ShardSpec(
            Path model,
            @Nullable Path vocabulary,
            @Nullable Path lora,
            Shard shard,
            InstanceOptions options,
            int threads,
            Offload offload,
            boolean predicts) {
        this(model, vocabulary, lora, shard, options, threads, offload, predicts, 0);
    }

    public ShardSpec(
            Path model,
            @Nullable Path vocabulary,
            @Nullable Path lora,
            Shard shard,
            InstanceOptions options,
            int threads,
            Offload offload) {
        this(model, vocabulary, lora, shard, options, threads, offload, false);
    }

    public ShardSpec(
            Path model,
            @Nullable Path vocabulary,
            @Nullable Path lora,
            Shard shard,
            InstanceOptions options,
            int threads) {
        this(model, vocabulary, lora, shard, options, threads, Offload.DEFAULT);
    }

    public ShardSpec on(Offload other) {
        return new ShardSpec(model, vocabulary, lora, shard, options, threads, other, predicts, snapshots);
    }

    public ShardSpec with(InstanceOptions otherOptions, boolean prediction) {
        return new ShardSpec(model, vocabulary, lora, shard, otherOptions, threads, offload, prediction, snapshots);
    }

    public ShardSpec withSnapshots(int depth) {
        return new ShardSpec(model, vocabulary, lora, shard, options, threads, offload, predicts, depth);
    }
}
