package dev.caravan.api.http;

/** A key that may use models, and not change the cluster. Rate limits, usage and the log go by its name. */
public record InferenceKey(String name, String secret) {
    /** Of the only one, where it was given none. */
    public static final String USUAL_NAME = "inference";

    @Override
    public String toString() {
        return name;
    }
}
