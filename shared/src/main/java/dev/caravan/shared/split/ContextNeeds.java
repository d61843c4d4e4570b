package dev.caravan.shared.split;

import dev.caravan.shared.state.InstanceOptions;

/**
 * The settings of a llama.cpp context that an architecture's answers depend on, whether or not it is split.
 *
 * @param separateCaches each sequence has a whole context of cells, where otherwise they share one
 * @param flashAttention it is used even on a device that llama.cpp would turn it off for
 * @param oneSequenceAtATime no batch may hold two sequences
 */
public record ContextNeeds(boolean separateCaches, boolean flashAttention, boolean oneSequenceAtATime) {
    public static final ContextNeeds NONE = new ContextNeeds(false, false, false);

    public static ContextNeeds of(String architecture) {
        return SplitRules.named(architecture)
                .map(rule -> new ContextNeeds(
                        rule.has(SplitRule.Trait.SEPARATE_CACHES),
                        rule.has(SplitRule.Trait.NEEDS_FLASH_ATTENTION),
                        rule.has(SplitRule.Trait.ONE_SEQUENCE_AT_A_TIME)))
                .orElse(NONE);
    }

    /** How many whole contexts of cells an instance has. */
    public int caches(InstanceOptions options) {
        return separateCaches ? options.parallelSequences() : 1;
    }
}
