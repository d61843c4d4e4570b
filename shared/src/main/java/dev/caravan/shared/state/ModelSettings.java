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
 */
public record ModelSettings(
        List<String> aliases,
        Map<String, Double> samplingDefaults,
        @Nullable ModelId draft) {
    public static final ModelSettings NONE = new ModelSettings(List.of(), Map.of());

    public ModelSettings(List<String> aliases, Map<String, Double> samplingDefaults) {
        this(aliases, samplingDefaults, null);
    }
}
