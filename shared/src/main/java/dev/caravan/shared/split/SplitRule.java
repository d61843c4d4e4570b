package dev.caravan.shared.split;

import java.util.List;
import java.util.Set;

/**
 * What cutting one architecture has to respect.
 *
 * @param period a stage must start on a multiple of it, since the architecture counts its layer pattern from 0
 * @param oddScaleLayers the layer count at which llama.cpp switches to another attention scale, or 0
 * @param rankArchitecture what a tensor rank is written as: one that computes the same, and lets the head count vary
 * @param seams where rows enter and leave a stage's graph
 * @param forbiddenStageLengths layer counts at which llama.cpp would compute a stage differently, or not at all
 */
public record SplitRule(
        String architecture,
        TensorSplit tensor,
        int period,
        int oddScaleLayers,
        String rankArchitecture,
        Set<Trait> traits,
        Seams seams,
        List<Integer> forbiddenStageLengths) {
    public SplitRule(
            String architecture,
            TensorSplit tensor,
            int period,
            int oddScaleLayers,
            String rankArchitecture,
            Set<Trait> traits) {
        this(architecture, tensor, period, oddScaleLayers, rankArchitecture, traits, Seams.USUAL, List.of());
    }

    /**
     * Names of tensors in llama.cpp's graph.
     *
     * @param entry what a later stage's rows are written over; empty if they can go in as embeddings
     * @param exit the last layer's output; if it ends in a dash, the layer's number follows
     */
    public record Seams(String entry, String exit) {
        public static final Seams USUAL = new Seams("", "l_out-");

        public String exitAfter(int layers) {
            return exit.endsWith("-") ? exit + (layers - 1) : exit;
        }
    }

    /** What a tensor split divides. */
    public enum TensorSplit {
        NONE,
        /** Its attention cannot be cut by heads, so every rank runs all of them. */
        FEED_FORWARD,
        HEADS_AND_FEED_FORWARD
    }

    /** Ways in which an architecture departs from llama. */
    public enum Trait {
        /** It scales tokens' embeddings by the root of their width, but not embeddings that are fed in. */
        SCALES_TOKENS,
        /** It scales whatever is fed in, so a later stage must be fed that much less. */
        SCALES_INPUT,
        /** It aborts when embeddings are fed in, so they are written over those of placeholder tokens. */
        TAKES_ONLY_TOKENS,
        /** It cannot use its embedding table as its output table. */
        NEEDS_OUTPUT_TABLE,
        /** It reads its experts' width from a key of their own, not from the feed-forward length. */
        OWN_EXPERT_WIDTH,
        /** It guesses its query rank and expert gating from its layer count and vocabulary. */
        GUESSES_FROM_SIZE,
        /** It scales embeddings even where the file gives no scale. */
        SCALES_BY_DEFAULT,
        /** Where the file gives no residual scale, it derives one from its layer count. */
        SCALES_BY_DEPTH,
        /** Its first layers need the token ids, so the shards that hold them look tokens up themselves. */
        NEEDS_TOKEN_IDS,
        /** Its last layer computes every row, whether or not the row is marked as an output. */
        KEEPS_EVERY_ROW,
        /** Its pattern of windowed layers starts with the full one, where others end with it. */
        FULL_LAYER_FIRST,
        /** A layer may reuse an earlier layer's choice of keys. */
        SHARES_INDEXERS,
        /** A layer may lack attention or a feed-forward part, and a stage needs some of each. */
        PARTIAL_LAYERS,
        /** A layer with no feed-forward part is passed over, and so has no output to take. */
        SKIPS_LAYERS,
        /** A layer may run a dense feed-forward beside its experts. */
        DENSE_BESIDE_EXPERTS,
        /** Its delta net has each key head's value heads side by side, where others cycle through the key heads. */
        GROUPS_VALUE_HEADS,
        /** It computes something else, or takes this much memory anyway, unless each sequence has a cache of its own. */
        SEPARATE_CACHES,
        /** With several sequences in a batch, llama.cpp stores their states in the wrong place, or aborts. */
        ONE_SEQUENCE_AT_A_TIME,
        /** Without flash attention it falls back to dense attention, with no error. */
        NEEDS_FLASH_ATTENTION,
        /** llama.cpp turns flash attention off for it, so a step holds every head's scores. */
        NO_FLASH_ATTENTION
    }

    static SplitRule of(String architecture, TensorSplit tensor, int period, Trait... traits) {
        return new SplitRule(architecture, tensor, period, 0, architecture, Set.of(traits));
    }

    SplitRule withOddScaleAt(int layers) {
        return new SplitRule(
                architecture, tensor, period, layers, rankArchitecture, traits, seams, forbiddenStageLengths);
    }

    SplitRule withRanksAs(String sibling) {
        return new SplitRule(
                architecture, tensor, period, oddScaleLayers, sibling, traits, seams, forbiddenStageLengths);
    }

    SplitRule enteringAt(String entry) {
        return with(new Seams(entry, seams.exit), forbiddenStageLengths);
    }

    SplitRule leavingAt(String exit) {
        return with(new Seams(seams.entry, exit), forbiddenStageLengths);
    }

    SplitRule withNoStageOf(Integer... layers) {
        return with(seams, List.of(layers));
    }

    private SplitRule with(Seams newSeams, List<Integer> lengths) {
        return new SplitRule(architecture, tensor, period, oddScaleLayers, rankArchitecture, traits, newSeams, lengths);
    }

    boolean has(Trait trait) {
        return traits.contains(trait);
    }
}
