package dev.caravan.bench.turns;

import dev.caravan.bench.client.Rivals;
import dev.caravan.bench.client.Server;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** What coding agents do to a server: a few long conversations, each of which comes back with a little more. */
@CommandLine.Command(
        name = "turns",
        description = "Grows conversations in turns, as agents do, and times each server on the same turns.",
        sortOptions = false)
public final class TurnsCommand implements Callable<Integer> {
    /** Each is one token in most vocabularies. */
    private static final List<String> WORDS = List.of(
            "the of and to in is that for it as with was on be by at from or an are this not have but they his one all we can her has there been if more when will who so no"
                    .split(" ", -1));

    @CommandLine.Mixin
    Rivals rivals = new Rivals();

    @Option(names = "--conversations", paramLabel = "N", description = "Default: 4.")
    int conversations = 4;

    @Option(names = "--turns", paramLabel = "N", description = "Default: 8.")
    int turns = 8;

    @Option(names = "--turn-tokens", paramLabel = "N", description = "What each turn adds. Default: 500.")
    int turnTokens = 500;

    @Option(names = "--max-tokens", paramLabel = "N", description = "In each answer. Default: 16.")
    int maxTokens = 16;

    @Override
    public Integer call() throws IOException, InterruptedException {
        if (IntStream.of(conversations, turns, turnTokens, maxTokens).anyMatch(count -> count < 1)) {
            throw new CaravanException(Failure.INVALID_REQUEST, "Counts must be at least 1.");
        }
        List<Server> servers = rivals.servers();
        System.out.println("Seconds for a turn of every conversation, on "
                + servers.stream().map(Server::url).collect(Collectors.joining(" and ")));
        double[] total = new double[servers.size()];
        for (int turn = 1; turn <= turns; turn++) {
            double[] seconds = play(servers, turn);
            Arrays.setAll(total, server -> total[server] + seconds[server]);
            print("To " + turn * turnTokens + " tokens", seconds);
        }
        print("In all", total);
        return 0;
    }

    /** The servers take each request in turn, and who goes first alternates. */
    private double[] play(List<Server> servers, int turn) throws IOException, InterruptedException {
        double[] seconds = new double[servers.size()];
        for (int conversation = 0; conversation < conversations; conversation++) {
            String prompt = new Random(conversation)
                    .ints((long) turn * turnTokens, 0, WORDS.size())
                    .mapToObj(WORDS::get)
                    .collect(Collectors.joining(" "));
            for (int place = 0; place < servers.size(); place++) {
                int server = (place + conversation) % servers.size();
                Server.Timing timing = servers.get(server)
                        .withNewConnection()
                        .complete(
                                rivals.model(),
                                prompt,
                                maxTokens,
                                Map.of("temperature", 1, "top_k", 40, "seed", turn, "cache_prompt", true),
                                Integer.MAX_VALUE);
                seconds[server] += (double) (timing.lastToken() - timing.sent()) / 1e9;
            }
        }
        return seconds;
    }

    private static void print(String label, double[] seconds) {
        System.out.printf(
                Locale.ROOT,
                "%-18s%s%s%n",
                label,
                Arrays.stream(seconds)
                        .mapToObj(time -> String.format(Locale.ROOT, "%8.2f", time))
                        .collect(Collectors.joining()),
                seconds.length > 1 ? String.format(Locale.ROOT, "   %.2fx as fast", seconds[1] / seconds[0]) : "");
    }
}
