package dev.caravan.bench.sweep;

import dev.caravan.bench.client.Prompts;
import dev.caravan.bench.client.Server;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Gives every server the same work in turn, so that a noisy moment falls on all of them alike. */
public record Sweep(List<Target> targets, Work.Options options, Consumer<String> progress) {
    private static final int WARM_UP_TOKENS = 32;

    /** A server, and its name for the model. */
    public record Target(Server server, String model) {}

    /** Two models on one server are told apart. */
    private String labelOf(Target target) {
        String url = target.server().url();
        return targets.stream()
                                .filter(other -> other.server().url().equals(url))
                                .count()
                        > 1
                ? url + "#" + target.model()
                : url;
    }

    public List<Result> measure(String placement, Work work) throws InterruptedException {
        List<List<Round>> rounds = Stream.<List<Round>>generate(ArrayList::new)
                .limit(targets.size())
                .toList();
        for (int round = -options.warmUps(); round < options.repeats(); round++) {
            progress.accept("%s, %d + %d tokens × %d: %s"
                    .formatted(
                            placement,
                            work.promptTokens(),
                            work.maxTokens(),
                            work.concurrency(),
                            round < 0 ? "warming up" : "round %d of %d".formatted(round + 1, options.repeats())));
            Work now = round < 0
                    ? new Work(Math.min(WARM_UP_TOKENS, work.promptTokens()), work.maxTokens(), work.concurrency())
                    : work;
            for (int turn = 0; turn < targets.size(); turn++) {
                // Who goes first changes each round.
                int index = Math.floorMod(turn + round, targets.size());
                Round measured = run(targets.get(index), now, round);
                if (round >= 0) {
                    rounds.get(index).add(measured);
                }
            }
        }
        return IntStream.range(0, targets.size())
                .mapToObj(index ->
                        Result.of(placement, labelOf(targets.get(index)), work, rounds.get(index), rounds.getFirst()))
                .toList();
    }

    private Round run(Target target, Work work, int round) throws InterruptedException {
        try (ExecutorService clients = Executors.newVirtualThreadPerTaskExecutor()) {
            List<Server.Timing> timings = new ArrayList<>();
            for (Future<Server.Timing> request : clients.invokeAll(IntStream.range(0, work.concurrency())
                    .<Callable<Server.Timing>>mapToObj(
                            client -> () -> send(target, work, Objects.hash(work, round, client) & Integer.MAX_VALUE))
                    .toList())) {
                timings.add(request.get());
            }
            return new Round(timings);
        } catch (ExecutionException e) {
            throw e.getCause() instanceof CaravanException known
                    ? known
                    : new CaravanException(Failure.UNAVAILABLE, target.server().url() + " failed: " + e.getCause(), e);
        }
    }

    private Server.Timing send(Target target, Work work, int seed) throws IOException, InterruptedException {
        String fixed = options.fixedPrompt();
        String prompt = fixed == null ? Prompts.random(work.promptTokens(), seed) : fixed;
        if (options.chatFields() != null) {
            Map<String, Object> fields = new HashMap<>(Map.of("seed", seed, "cache_prompt", options.usePrefixCache()));
            fields.putAll(options.chatFields());
            return target.server().chat(target.model(), prompt, work.maxTokens(), fields);
        }
        Map<String, Object> settings = Map.of(
                "temperature",
                fixed == null ? 1 : 0,
                "top_k",
                40,
                "top_p",
                1,
                "min_p",
                0,
                "seed",
                seed,
                "cache_prompt",
                options.usePrefixCache());
        return target.server().complete(target.model(), prompt, work.maxTokens(), settings, Integer.MAX_VALUE);
    }
}
