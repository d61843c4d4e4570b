package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.deploy.client.Placing;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.OptionalInt;
import java.util.stream.Stream;
import org.jline.utils.Signals;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Starts a coding agent on one of the cluster's models. */
@CommandLine.Command(
        name = "launch",
        description =
                "Places a model with room for a coding agent, and starts the agent on it. Its own configuration is not changed.",
        footer = {
            "",
            "Examples:",
            "  caravan launch claude --model MODEL",
            "  caravan launch codex -- exec 'Fix the tests'"
        })
public final class LaunchCommand extends NodeCommand {
    /** The first that fits is taken. An agent's own prompt and tools take about 20,000 tokens. */
    private static final List<Integer> CONTEXTS = List.of(131_072, 65_536, 32_768);

    @CommandLine.Parameters(index = "0", paramLabel = "AGENT", description = "claude, codex or opencode.")
    AgentSetup.Agent agent = AgentSetup.Agent.CLAUDE;

    @CommandLine.Parameters(index = "1..*", paramLabel = "ARGUMENT", description = "For the agent, after '--'.")
    List<String> arguments = new ArrayList<>();

    @CommandLine.Option(names = "--model", paramLabel = "NAME", description = "Default: the one that is running.")
    String name = "default";

    @CommandLine.Option(
            names = "--context",
            paramLabel = "TOKENS",
            description = "Default: the most that fits, from 32,768 to 131,072.")
    @Nullable
    Integer context;

    @CommandLine.Option(names = "--print", description = "Show the set-up, and neither place nor start anything.")
    boolean print;

    @Override
    void run(NodeClient node) throws IOException, InterruptedException {
        if (!print) {
            requireProgram(agent.name().toLowerCase(Locale.ROOT));
        }
        JsonNode model = PartialNames.describe(node, name);
        String id = model.path("id").asText();
        int stated = model.path("max_context_length")
                .asInt(model.path("context_length").asInt(0));
        int trained = stated > 0 ? stated : Integer.MAX_VALUE;
        int length = PartialNames.isUpstream(model)
                ? Objects.requireNonNullElse(context, stated > 0 ? stated : CONTEXTS.getFirst())
                : ready(
                        node,
                        id,
                        context != null
                                ? List.of(context)
                                : CONTEXTS.stream()
                                        .map(wanted -> Math.min(wanted, trained))
                                        .distinct()
                                        .toList());
        if (length < CONTEXTS.getLast()) {
            System.err.printf("A context of %d tokens is probably too short for an agent.%n", length);
        }
        AgentSetup setup = AgentSetup.of(agent, node.url(), node.key().orElse("none"), id, length);
        if (print) {
            System.out.println(Terminal.safe(setup.asCommandLine(arguments)));
            return;
        }
        ProcessBuilder program = new ProcessBuilder(Stream.concat(setup.command().stream(), arguments.stream())
                        .toList())
                .inheritIO();
        program.environment().putAll(setup.environment());
        Process started = program.start();
        // Ctrl-C reaches this process too, but it is the agent's.
        Signals.register("INT", () -> {});
        exitCode = started.waitFor();
    }

    /** Returns the context of an instance that is fit for an agent, placing one if there is none. */
    private int ready(NodeClient node, String model, List<Integer> contexts) {
        List<InstanceView> placed = InstanceView.allIn(node.get("/state")).stream()
                .filter(view -> view.model().equals(model))
                .toList();
        // One that a request placed is replaced if there may be room for much more.
        OptionalInt longest = placed.stream()
                .map(InstanceView::instance)
                .filter(one -> contextOf(one)
                        >= (one.path("automatic").asBoolean()
                                ? Math.min(contexts.getFirst(), CONTEXTS.get(1))
                                : contexts.getLast()))
                .mapToInt(LaunchCommand::contextOf)
                .max();
        if (longest.isPresent()) {
            return longest.getAsInt();
        }
        for (InstanceView small : print ? List.<InstanceView>of() : placed) {
            if (small.instance().path("automatic").asBoolean()) {
                node.call("DELETE", "/instance/" + small.id(), Json.object());
            }
        }
        int length = longestThatFits(node, model, contexts);
        if (!print) {
            Placing.placeAndWait(node, Json.object("model_id", model, "context_length", length), this::progress);
            progress("");
        }
        return length;
    }

    private static int contextOf(JsonNode instance) {
        return instance.at("/options/contextLength").asInt();
    }

    private static int longestThatFits(NodeClient node, String model, List<Integer> contexts) {
        for (int length : contexts.subList(0, contexts.size() - 1)) {
            JsonNode previews = node.get("/instance/previews?model_id=%s&context_length=%d"
                            .formatted(NodeClient.encode(model), length))
                    .path("previews");
            if (previews.valueStream()
                    .anyMatch(preview -> preview.hasNonNull("instance")
                            && preview.path("sharding").asText().equals("Pipeline"))) {
                return length;
            }
        }
        return contexts.getLast();
    }

    private static void requireProgram(String program) {
        if (Stream.of(System.getenv().getOrDefault("PATH", "").split(":", -1))
                .noneMatch(folder -> Files.isExecutable(Path.of(folder, program)))) {
            throw new CaravanException(
                    Failure.NOT_FOUND, "%s is not installed, or not on the PATH.".formatted(program));
        }
    }
}
