package dev.caravan.shared.generation;

/**
 * What a driver expects of a prompt, were it sent now.
 *
 * @param tokensAhead other prompts' tokens that would be read first
 * @param secondsPerToken of a prompt, beside the answers that are running; 0 until that has been measured
 * @param queueSeconds the wait for a sequence
 * @param requests those that are running or waiting
 */
public record Forecast(int cachedTokens, int tokensAhead, double secondsPerToken, double queueSeconds, int requests) {
    /** For an engine that can only say what it has cached. */
    public static Forecast ofIdle(int cachedTokens) {
        return new Forecast(cachedTokens, 0, 0, 0, 0);
    }
}
