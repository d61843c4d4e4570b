package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.port.Engine;
import java.time.Duration;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;

/** Shares requests among a model's instances, by the time that each predicts to the first token. */
final class Replicas {
    /** What each request that an instance has costs another, in tokens of prompt: a step to wait for, and a slower answer. */
    private static final int TOKENS_PER_REQUEST = 64;
    /** A shorter start is not worth reading ahead of need. */
    private static final int FEWEST_TO_READ_AHEAD = 256;

    private static final Duration LONGEST_SILENCE = Duration.ofMinutes(10);

    private final LiveRequests requests;

    private record Candidate(Serving.Target target, Forecast forecast) {}

    Replicas(LiveRequests requests) {
        this.requests = requests;
    }

    /**
     * Assigns a request to an instance that has room for it.
     *
     * @param opening how many of its tokens other conversations will start with
     */
    Serving.Target choose(List<Serving.Target> targets, TokenRequest request, int opening, LiveRequest live) {
        int length = request.prompt().size() + request.resumed().size();
        List<Serving.Target> roomy = targets.stream()
                .filter(target -> target.instance().options().contextLength() > length)
                .toList();
        if (roomy.size() < 2) {
            return (roomy.isEmpty() ? targets : roomy).getFirst();
        }
        List<Integer> prompt = request.prompt();
        List<Candidate> candidates = roomy.stream()
                .map(target -> new Candidate(
                        target,
                        target.engine().forecast(prompt, request.caching().scope())))
                .toList();
        Candidate chosen;
        // Requests that come together ask before any has arrived, so each must see where the others have gone.
        synchronized (requests) {
            chosen = Collections.min(
                    candidates, Comparator.comparingDouble(candidate -> secondsOn(candidate, request, candidates)));
            live.assignTo(chosen.target.instance().id(), unreadOn(chosen, request));
        }
        if (request.usePrefixCache() && chosen.forecast.requests() > 0) {
            candidates.stream()
                    .filter(other -> isIdle(other) && opening - other.forecast.cachedTokens() >= FEWEST_TO_READ_AHEAD)
                    .forEach(other -> readAhead(other.target.engine(), request, opening));
        }
        return chosen.target;
    }

    /** As its driver predicts. Until that has read a prompt, only its queue counts. */
    static double secondsToFirstToken(Serving.Target target, TokenRequest request) {
        Forecast forecast =
                target.engine().forecast(request.prompt(), request.caching().scope());
        return forecast.queueSeconds()
                + ((double) unreadOn(new Candidate(target, forecast), request) + forecast.tokensAhead())
                        * forecast.secondsPerToken();
    }

    private double secondsOn(Candidate candidate, TokenRequest request, List<Candidate> all) {
        Forecast forecast = candidate.forecast;
        InstanceId instance = candidate.target.instance().id();
        double tokens = (double) unreadOn(candidate, request)
                + forecast.tokensAhead()
                + (double) requests.tokensOnTheirWayTo(instance)
                + (double) TOKENS_PER_REQUEST * (double) Math.max(forecast.requests(), requests.countOn(instance));
        // One that has read nothing yet is taken to be as quick as the quickest, so that it gets its chance.
        double secondsPerToken = forecast.secondsPerToken() > 0
                ? forecast.secondsPerToken()
                : all.stream()
                        .mapToDouble(other -> other.forecast.secondsPerToken())
                        .filter(seconds -> seconds > 0)
                        .min()
                        .orElse(1e-3);
        return forecast.queueSeconds() + tokens * secondsPerToken;
    }

    private static int unreadOn(Candidate candidate, TokenRequest request) {
        return request.prompt().size() - (request.usePrefixCache() ? candidate.forecast.cachedTokens() : 0);
    }

    private boolean isIdle(Candidate candidate) {
        return candidate.forecast.requests() == 0
                && requests.countOn(candidate.target.instance().id()) == 0;
    }

    /**
     * No single request gains by reading a long system prompt again elsewhere, so an idle instance would stay idle. It reads
     * that prompt while nobody waits for it, and is then as quick as the busy one.
     */
    private static void readAhead(Engine engine, TokenRequest request, int opening) {
        List<Integer> start = request.prompt().stream()
                .limit(opening)
                .takeWhile(token -> !MediaTokens.isMedia(token))
                .toList();
        TokenStream stream = engine.generate(TokenRequest.greedy(request.id(), start, 1)
                .with(new Caching(request.caching().scope(), List.of(start.size()))));
        Thread.startVirtualThread(() -> {
            try (stream) {
                while (stream.next(LONGEST_SILENCE)
                        .filter(TokenEvent.Progress.class::isInstance)
                        .isPresent()) {
                    // Its one token is of no use.
                }
            } catch (CaravanException | InterruptedException e) {
                // It was only a head start.
            }
        });
    }
}
