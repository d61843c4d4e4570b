package dev.caravan.shared.state;

import dev.caravan.shared.id.ModelId;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * What a user keeps for a model.
 *
 * @param samplingDefaults by Chat Completions field name, such as {@code top_p}
 * @param draft the draft model of instances that name none
 * @param upstream what the name stands for while the cluster has no model of that name
 */
public record ModelSettings(
        List<String> aliases,
        Map<String, Double> samplingDefaults,
        @Nullable ModelId draft,
        LoadSettings loading,
        @Nullable Fallback fallback,
        @Nullable Upstream upstream) {
    public static final ModelSettings NONE = new ModelSettings(List.of(), Map.of());

    public ModelSettings(List<String> aliases, Map<String, Double> samplingDefaults, @Nullable ModelId draft) {
        this(aliases, samplingDefaults, draft, LoadSettings.DEFAULT, null, null);
    }

    public ModelSettings(List<String> aliases, Map<String, Double> samplingDefaults) {
        this(aliases, samplingDefaults, null);
    }

    public ModelSettings withUpstream(@Nullable Upstream other) {
        return new ModelSettings(aliases, samplingDefaults, draft, loading, fallback, other);
    }
}
