package dev.caravan.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.type.TypeReference;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.bench.agent.AgentCommand;
import dev.caravan.bench.client.Server;
import dev.caravan.bench.model.ModelCommand;
import dev.caravan.bench.model.PadCommand;
import dev.caravan.bench.report.Chart;
import dev.caravan.bench.report.Reports;
import dev.caravan.bench.soak.SoakCommand;
import dev.caravan.bench.sweep.Result;
import dev.caravan.bench.sweep.Sweep;
import dev.caravan.bench.sweep.Work;
import dev.caravan.bench.turns.TurnsCommand;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** Measures a cluster, and other servers on the same work. */
@CommandLine.Command(
        name = "bench",
        description = "Measures a cluster, and compares it with other servers.",
        sortOptions = false,
        subcommands = {ModelCommand.class, PadCommand.class, SoakCommand.class, TurnsCommand.class, AgentCommand.class},
        footer = {
            "",
            "Example:",
            "  caravan bench --model random-1b --placement pipeline:2,tensor:2 \\",
            "    --prompt-tokens 32,1024 --against http://127.0.0.1:8080 --svg chart.svg"
        })
public final class BenchCommand implements Callable<Integer> {
    private static final String AS_RUNNING = "running";

    @Option(
            names = "--url",
            paramLabel = "URL",
            description = "A node. Default: http://127.0.0.1:52415. Its key is read from CARAVAN_API_KEY.")
    String url = "http://127.0.0.1:52415";

    @Option(names = "--model", paramLabel = "NAME", description = "Default: the one that is running.")
    String model = "default";

    @Option(
            names = "--placement",
            split = ",",
            paramLabel = "KIND:NODES",
            defaultValue = AS_RUNNING,
            description =
                    "Such as pipeline:2 or tensor:3; each is placed and removed in turn. Default: what is running.")
    List<String> placements = new ArrayList<>();

    @Option(
            names = "--prompt-tokens",
            split = ",",
            paramLabel = "N",
            defaultValue = "128",
            description = "Default: 128.")
    List<Integer> promptTokens = new ArrayList<>();

    @Option(names = "--max-tokens", split = ",", paramLabel = "N", defaultValue = "64", description = "Default: 64.")
    List<Integer> maxTokens = new ArrayList<>();

    @Option(names = "--concurrency", split = ",", paramLabel = "N", defaultValue = "1", description = "Default: 1.")
    List<Integer> concurrency = new ArrayList<>();

    @Option(names = "--warm-up", paramLabel = "N", description = "Rounds that do not count. Default: 1.")
    int warmUps = 1;

    @Option(names = "--repeats", paramLabel = "N", description = "Default: 5.")
    int repeats = 5;

    @Option(
            names = "--against",
            paramLabel = "URL[#MODEL]",
            description = "Another OpenAI-compatible server; repeatable. Its key is read from CARAVAN_AGAINST_KEY.")
    List<String> others = new ArrayList<>();

    @Option(
            names = "--prompt",
            paramLabel = "TEXT",
            description = "Continue this text greedily, in place of random words.")
    @Nullable
    String prompt;

    @Option(
            names = "--chat",
            paramLabel = "JSON",
            description = "Send chats with these fields, such as '{}', and otherwise each server's own sampling.")
    @Nullable
    String chat;

    @Option(names = "--prefix-cache", description = "Let the servers reuse prompts that they have seen.")
    boolean usePrefixCache;

    @Option(names = "--json", paramLabel = "FILE")
    @Nullable
    Path json;

    @Option(names = "--csv", paramLabel = "FILE")
    @Nullable
    Path csv;

    @Option(names = "--svg", paramLabel = "FILE")
    @Nullable
    Path svg;

    @Override
    public Integer call() throws IOException, InterruptedException {
        require(
                repeats >= 1
                        && Collections.min(promptTokens) >= 1
                        && Collections.min(concurrency) >= 1
                        && Collections.min(maxTokens) >= 2,
                "Counts must be at least 1, and --max-tokens at least 2.");
        placements.forEach(placement -> require(
                placement.matches("(?i)running|(pipeline|tensor):[1-9]\\d{0,2}"),
                "'" + placement + "' is not a placement such as pipeline:2 or tensor:3."));
        Server cluster = new Server(url, System.getenv("CARAVAN_API_KEY"));
        List<Sweep.Target> targets = Stream.concat(
                        Stream.of(new Sweep.Target(cluster, model)),
                        others.stream()
                                .map(other -> other.split("#", 2))
                                .map(parts -> new Sweep.Target(
                                        new Server(parts[0], System.getenv("CARAVAN_AGAINST_KEY")),
                                        parts.length > 1 ? parts[1] : model)))
                .toList();
        Sweep sweep = new Sweep(
                targets, new Work.Options(warmUps, repeats, prompt, usePrefixCache, chatFields()), System.err::println);
        List<Work> works = promptTokens.stream()
                .flatMap(length -> maxTokens.stream()
                        .flatMap(tokens -> concurrency.stream().map(streams -> new Work(length, tokens, streams))))
                .toList();
        List<Result> results = new ArrayList<>();
        try {
            for (String placement : placements) {
                measure(cluster, placement, sweep, works, results);
            }
        } finally {
            // What was measured before a failure is still worth having.
            if (!results.isEmpty()) {
                System.out.print(Reports.table(results));
                write(json, Reports.json(results));
                write(csv, Reports.csv(results));
                write(svg, Chart.svg(results));
            }
        }
        return 0;
    }

    private @Nullable Map<String, Object> chatFields() {
        if (chat == null) {
            return null;
        }
        try {
            Map<String, Object> fields = new ObjectMapper().readValue(chat, new TypeReference<>() {});
            require(fields != null, "--chat must be a JSON object.");
            return fields;
        } catch (JsonProcessingException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "--chat must be a JSON object: " + e.getOriginalMessage(), e);
        }
    }

    private void measure(Server cluster, String placement, Sweep sweep, List<Work> works, List<Result> results)
            throws IOException, InterruptedException {
        String instance = placement.equalsIgnoreCase(AS_RUNNING) ? null : place(cluster, placement.split(":", 2));
        try {
            if (instance != null) {
                JsonNode outcome = cluster.call(
                        "GET",
                        "/instance/await?timeout_seconds=3600&model_id=" + URLEncoder.encode(model, UTF_8),
                        Map.of());
                require(
                        outcome.path("type").asText().equals("ready"),
                        outcome.path("message").asText());
            }
            for (Work work : works) {
                results.addAll(sweep.measure(placement, work));
            }
        } finally {
            if (instance != null) {
                cluster.call("DELETE", "/instance/" + instance, Map.of());
            }
        }
    }

    private String place(Server cluster, String[] kindAndNodes) throws IOException, InterruptedException {
        require(
                cluster.call("GET", "/instance", Map.of()).findValuesAsText("modelId").stream()
                        .noneMatch(model::equalsIgnoreCase),
                model + " is running already, and would take some of the requests. Remove it first.");
        return cluster.call(
                        "POST",
                        "/place_instance",
                        Map.of("model_id", model, "sharding", kindAndNodes[0], "min_nodes", kindAndNodes[1]))
                .path("instance_id")
                .asText();
    }

    private static void write(@Nullable Path file, String content) throws IOException {
        if (file != null) {
            Files.writeString(file, content);
        }
    }

    private static void require(boolean condition, String problem) {
        if (!condition) {
            throw new CaravanException(Failure.INVALID_REQUEST, problem);
        }
    }
}
