package dev.caravan.shared.split;

/** How many rows an embedding model runs at once. */
public final class PooledSteps {
    private static final int CAUSAL_ROWS = 2048;

    private PooledSteps() {}

    /** The longest input that it takes. */
    public static int longestInput(int trainedContext, int context) {
        return trainedContext > 0 ? Math.min(trainedContext, context) : context;
    }

    /** A decoder reads a long input in parts, through its cache. Attention that looks both ways needs all of it at once. */
    public static int rows(String architecture, boolean causal, int longestInput) {
        return causal && SplitRules.named(architecture).isPresent()
                ? Math.min(CAUSAL_ROWS, longestInput)
                : longestInput;
    }
}
