package dev.caravan.shared.split;

/** The metadata by which a cut file tells its runner what llama.cpp does not know. */
public final class ShardKeys {
    /** What the driver multiplies an embedding by before the first stage. */
    public static final String EMBEDDING_SCALE = "caravan.embedding_scale";

    /** What this shard multiplies its input by, to undo a scaling that only the first stage should do. */
    public static final String INPUT_SCALE = "caravan.input_scale";

    /** Whether input must be written into the graph, because the architecture refuses it in a batch. */
    public static final String TAKES_ONLY_TOKENS = "caravan.takes_only_tokens";

    /** The graph's tensor that input is written over, where that is not its embeddings. */
    public static final String ENTRY = "caravan.entry";

    /** The graph's tensor that holds a stage's output, where that is not the usual one. */
    public static final String EXIT = "caravan.exit";

    /** Whether that tensor has every row, even if none is marked as an output. */
    public static final String EXIT_KEEPS_ROWS = "caravan.exit_keeps_rows";

    /** How many times as wide as the model a row is between two stages. */
    public static final String STREAMS = "caravan.streams";

    /** Whether the driver sends token ids, in place of embeddings, to the first stage or to every rank. */
    public static final String SENDS_TOKEN_IDS = "caravan.sends_token_ids";

    /** The layers in each block, where a stage's runner must mix in the inputs of earlier blocks. */
    public static final String MIXED_BLOCK_SIZE = "caravan.mixed_block_size";

    public static final String FIRST_LOGIT = "caravan.first_logit";

    /** How many logits a rank answers for, where it holds the whole output table. */
    public static final String LOGIT_COUNT = "caravan.logit_count";

    public static final String SUMS_ATTENTION = "caravan.sums_attention";

    /** How many partial results one pass makes. To miss one would be a wrong answer. */
    public static final String SUM_COUNT = "caravan.sum_count";

    public static final String VERSION = "caravan.format_version";

    private ShardKeys() {}
}
