package dev.caravan.bench.agent;

import dev.caravan.bench.client.Rivals;
import dev.caravan.bench.client.Server;
import dev.caravan.bench.sweep.Spread;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** What a prefix cache is worth to a coding agent: the tokens that are read again, and the wait for first tokens. */
@CommandLine.Command(
        name = "agent",
        description =
                "Replays a coding agent's chat requests, and reports the tokens read and the wait for first tokens.",
        sortOptions = false)
public final class AgentCommand implements Callable<Integer> {
    private static final int CACHED_TURNS = 20;

    @CommandLine.Mixin
    Rivals rivals = new Rivals();

    @Option(names = "--repeats", paramLabel = "N", description = "Sessions, each with new text. Default: 3.")
    int repeats = 3;

    @Option(
            names = "--cached-turn",
            description = "Time instead a conversation of 100 turns and 30 tools that is all cached.")
    boolean cachedTurn;

    @Override
    public Integer call() throws IOException, InterruptedException {
        if (repeats < 1) {
            throw new CaravanException(Failure.INVALID_REQUEST, "--repeats must be at least 1.");
        }
        List<Server> servers = rivals.servers();
        List<List<List<Player.Cost>>> rounds = new ArrayList<>();
        // A server may still hold the sessions of an earlier run.
        long firstSeed = System.currentTimeMillis();
        for (int round = 0; round < repeats; round++) {
            rounds.add(play(
                    servers,
                    cachedTurn
                            ? Session.longConversation(firstSeed + round, CACHED_TURNS)
                            : Session.replay(firstSeed + round)));
        }
        System.out.println("Medians of " + repeats + " sessions, with their ranges");
        for (int server = 0; server < servers.size(); server++) {
            report(servers.get(server), rounds, server);
        }
        if (servers.size() > 1) {
            print(
                    "The second's wait over the first's",
                    "%.2f",
                    rounds,
                    round -> waitIn(round.getLast()) / waitIn(round.getFirst()));
        }
        return 0;
    }

    /** The servers take each request in turn, and who goes first alternates. */
    private List<List<Player.Cost>> play(List<Server> servers, List<Session.Request> session)
            throws IOException, InterruptedException {
        List<Player> players = servers.stream()
                .map(server -> new Player(server, rivals.model()))
                .toList();
        for (int step = 0; step < session.size(); step++) {
            for (int place = 0; place < players.size(); place++) {
                players.get((place + step) % players.size()).play(session.get(step));
            }
        }
        return players.stream().map(Player::costs).toList();
    }

    private void report(Server server, List<List<List<Player.Cost>>> rounds, int index) {
        List<List<Player.Cost>> sessions =
                rounds.stream().map(round -> round.get(index)).toList();
        System.out.println(server.url());
        print("  Tokens read", "%.0f", sessions, costs -> sum(costs, Player.Cost::read));
        print(
                "  Beyond a perfect cache's, in percent",
                "%.1f",
                sessions,
                costs -> 100 * (sum(costs, Player.Cost::read) / sum(costs, Player.Cost::needed) - 1));
        for (String kind :
                sessions.getFirst().stream().map(Player.Cost::kind).distinct().toList()) {
            print(
                    "  Tokens read again: " + kind,
                    "%.0f",
                    sessions,
                    costs -> sum(costs, cost -> cost.kind().equals(kind) ? cost.read() - cost.needed() : 0));
        }
        print(
                cachedTurn ? "  Seconds to a cached turn's first token" : "  Seconds of waiting, in all",
                "%.3f",
                sessions,
                this::waitIn);
    }

    private double waitIn(List<Player.Cost> costs) {
        return cachedTurn
                ? Spread.of(costs.stream()
                                .skip(1)
                                .mapToDouble(Player.Cost::seconds)
                                .toArray())
                        .median()
                : sum(costs, Player.Cost::seconds);
    }

    private static double sum(List<Player.Cost> costs, ToDoubleFunction<Player.Cost> part) {
        return costs.stream().mapToDouble(part).sum();
    }

    private static <T> void print(String label, String format, List<T> rounds, ToDoubleFunction<T> figure) {
        Spread spread = Spread.of(rounds.stream().mapToDouble(figure).toArray());
        Function<Double, String> number = value -> String.format(Locale.ROOT, format, value);
        System.out.printf(
                "%-42s%8s  (%s to %s)%n",
                label, number.apply(spread.median()), number.apply(spread.min()), number.apply(spread.max()));
    }
}
