package dev.caravan.shared.state;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import org.jspecify.annotations.Nullable;

/**
 * What a user may set on an instance.
 *
 * @param contextLength tokens of KV cache, shared by all sequences; one request may use all of it
 * @param lora the name of a LoRA adapter file in the models folders
 * @param chatTemplate replaces the model's own template
 * @param draft a small model that guesses tokens for this one
 */
public record InstanceOptions(
        int contextLength,
        int parallelSequences,
        KvCacheType kvCacheType,
        boolean speculation,
        @Nullable ModelId lora,
        @Nullable String chatTemplate,
        @Nullable ModelCard draft) {
    public static final int DEFAULT_PARALLEL_SEQUENCES = 8;

    /** The most tokens that one step carries. Scratch memory grows with it. */
    public static final int MAX_STEP_TOKENS = 512;

    private static final int MOST_MARKS = 8;

    public InstanceOptions(
            int contextLength,
            int parallelSequences,
            KvCacheType kvCacheType,
            boolean speculation,
            @Nullable ModelId lora,
            @Nullable String chatTemplate) {
        this(contextLength, parallelSequences, kvCacheType, speculation, lora, chatTemplate, null);
    }

    public InstanceOptions withContextLength(int length) {
        return new InstanceOptions(length, parallelSequences, kvCacheType, speculation, lora, chatTemplate, draft);
    }

    public InstanceOptions withDraft(@Nullable ModelCard other) {
        return new InstanceOptions(
                contextLength, parallelSequences, kvCacheType, speculation, lora, chatTemplate, other);
    }

    public InstanceOptions withoutSpeculation() {
        return new InstanceOptions(contextLength, parallelSequences, kvCacheType, false, lora, chatTemplate, null);
    }

    /** How many steps with guesses can be out at once where it takes a copy of a sequence to undo one. */
    public int marks(int stages) {
        return speculation ? Math.clamp(stages, 2, MOST_MARKS) : 0;
    }

    public static InstanceOptions withContext(int contextLength) {
        return new InstanceOptions(contextLength, DEFAULT_PARALLEL_SEQUENCES, KvCacheType.F16, true, null, null);
    }
}
