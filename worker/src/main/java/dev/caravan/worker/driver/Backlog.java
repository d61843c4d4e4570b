package dev.caravan.worker.driver;

import dev.caravan.shared.generation.Forecast;
import dev.caravan.worker.cache.TokenList;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** The requests that a driver has taken and not ended, and what they mean for another's first token. For any thread. */
final class Backlog {
    private static final double SMOOTHING = 0.25;

    /** Each takes about sixteen bytes of the runner's heap. */
    static final int MOST_TOKENS = 4 << 20;

    private final DriverSettings settings;
    private final PromptPace pace;
    private final Map<Generation, TokenList> prompts = new ConcurrentHashMap<>();

    /** How long a request keeps its sequence. */
    private volatile double servingSeconds;

    Backlog(DriverSettings settings, PromptPace pace) {
        this.settings = settings;
        this.pace = pace;
    }

    /** Returns false if there are as many as may run and wait. */
    synchronized boolean add(Generation generation) {
        int waiting = prompts.size() - settings.parallelSequences();
        if (waiting >= Scheduler.QUEUE_LENGTH || (waiting >= 0 && tokens() + generation.length() > MOST_TOKENS)) {
            return false;
        }
        prompts.put(generation, generation.tokens().copy());
        return true;
    }

    String describe() {
        return "%d requests are running and %d are waiting, with %d tokens of prompts in all"
                .formatted(
                        settings.parallelSequences(),
                        Math.max(0, prompts.size() - settings.parallelSequences()),
                        tokens());
    }

    private long tokens() {
        return prompts.values().stream().mapToLong(TokenList::size).sum();
    }

    /** For the compute thread. */
    void remove(Generation generation) {
        prompts.remove(generation);
        generation.secondsSinceStart().ifPresent(seconds -> {
            double before = servingSeconds;
            servingSeconds = before + SMOOTHING * (seconds - before);
        });
    }

    /** It follows {@link StepPlanner}: shorter prompts go first, and a longer one takes a step in four. */
    Forecast forecast(TokenList prompt, int cachedTokens) {
        int cached = cachedTokens;
        for (Map.Entry<Generation, TokenList> other : prompts.entrySet()) {
            if (other.getKey().request.usePrefixCache()
                    && other.getKey().processedTokens() < other.getValue().size()) {
                cached = Math.max(cached, other.getValue().commonPrefix(prompt));
            }
        }
        int own = prompt.size() - cached;
        int ahead = 0;
        int requests = 0;
        boolean answering = false;
        for (Map.Entry<Generation, TokenList> other : prompts.entrySet()) {
            int processed = other.getKey().processedTokens();
            int unread = other.getValue().size() - processed;
            int awaited = other.getValue().commonPrefix(prompt) - processed;
            ahead += Math.max(
                    awaited,
                    unread <= own
                            ? unread
                            : Math.min(
                                    unread, settings.chunks().largest() + own / (StepPlanner.OLDEST_LEADS_EVERY - 1)));
            answering |= unread == 0;
            requests++;
        }
        int queued = Math.max(0, requests + 1 - settings.parallelSequences());
        return new Forecast(
                cached,
                ahead,
                pace.secondsPerToken(answering),
                servingSeconds * queued / settings.parallelSequences(),
                requests);
    }
}
