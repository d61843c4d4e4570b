package dev.caravan.worker.compute;

/** How an embedding model makes one vector of an input. {@code type} is a {@code llama_pooling_type}. */
public record Pooling(int type, int longestInput) {
    private static final int MEAN = 1;
    private static final int FIRST_TOKEN = 2;

    /** The vector for an input so far, from that of its earlier tokens and that of its newest part. */
    public float[] join(float[] earlier, int earlierTokens, float[] part, int partTokens) {
        if (earlierTokens == 0 || type != MEAN) {
            return earlierTokens > 0 && type == FIRST_TOKEN ? earlier : part;
        }
        float[] mean = new float[part.length];
        for (int i = 0; i < mean.length; i++) {
            mean[i] = (earlier[i] * earlierTokens + part[i] * partTokens) / (earlierTokens + partTokens);
        }
        return mean;
    }
}
