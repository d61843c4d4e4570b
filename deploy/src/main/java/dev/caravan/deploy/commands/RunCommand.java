package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.deploy.client.Placing;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.deploy.node.TextFiles;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.Stream;
import org.jline.reader.EndOfFileException;
import org.jline.reader.LineReader;
import org.jline.reader.LineReaderBuilder;
import org.jline.reader.UserInterruptException;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Asks a model, or chats with it. */
@CommandLine.Command(
        name = "run",
        description = "Answers a prompt or piped input, or opens a chat. It fetches and loads the model if need be.",
        footer = {
            "",
            "Examples:",
            "  caravan run MODEL 'Why is the sky blue?'",
            "  git diff | caravan run MODEL 'Review this:'",
            "  caravan run MODEL"
        })
public final class RunCommand extends NodeCommand {
    private static final int INTERRUPTED = 130;

    private static final Duration QUIET_WAIT = Duration.ofSeconds(2);
    private static final String CHAT_HELP = "/clear starts again, and /bye or Ctrl-D ends.";

    private final AtomicBoolean stopped = new AtomicBoolean();

    @CommandLine.Parameters(index = "0", paramLabel = "MODEL")
    String name = "";

    @CommandLine.Parameters(index = "1..*", paramLabel = "PROMPT")
    List<String> words = new ArrayList<>();

    @CommandLine.Option(names = "--max-tokens", paramLabel = "N")
    @Nullable
    Integer maxTokens;

    @CommandLine.Option(
            names = "--draft-model",
            paramLabel = "NAME",
            description =
                    "A small model with the same vocabulary, to guess tokens. The model is then placed, and stays.")
    @Nullable
    String draft;

    @CommandLine.Option(
            names = {"--image", "--audio", "--file"},
            paramLabel = "FILE",
            description = "A picture, a sound or a PDF, to go with the first message; repeatable.")
    List<Path> files = new ArrayList<>();

    private final List<ObjectNode> attached = new ArrayList<>();

    @Override
    void run(NodeClient node) throws IOException, InterruptedException {
        for (Path file : files) {
            attached.add(attachment(file));
        }
        boolean chat = words.isEmpty() && Terminal.isInteractive();
        String prompt = chat ? "" : (String.join(" ", words) + "\n\n" + pipedInput()).strip();
        if (!chat && prompt.isEmpty() && files.isEmpty()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "There is no prompt: give one after the model, or pipe it in.");
        }
        String model = ready(node);
        if (chat) {
            chat(node, model);
        } else if (json) {
            System.out.println(node.call(
                            "POST", "/v1/chat/completions", request(model, List.of(message("user", prompt))))
                    .toPrettyString());
        } else {
            Terminal.printAnswer(node, request(model, List.of(message("user", prompt))));
        }
    }

    /** A pipe may be slow to give its first byte, so it is told from a terminal by what it is, not by waiting. */
    private static String pipedInput() throws IOException {
        Path input = Path.of("/dev/stdin");
        int type = Files.exists(input) ? (int) Files.getAttribute(input, "unix:mode") >> 12 : 0;
        boolean pipeOrFile = type == 0b0001 || type == 0b1000;
        if (!pipeOrFile) {
            return "";
        }
        Thread notice = Thread.startVirtualThread(() -> {
            try {
                Thread.sleep(QUIET_WAIT);
                System.err.println("Waiting for the piped input to end. To ask without it, add </dev/null.");
            } catch (InterruptedException ended) {
                // There is nothing to explain.
            }
        });
        try {
            return TextFiles.decode(System.in.readAllBytes(), "The input");
        } finally {
            notice.interrupt();
        }
    }

    private String ready(NodeClient node) throws InterruptedException {
        JsonNode entry = PartialNames.describe(node, name);
        String model = entry.path("id").asText();
        if (draft == null) {
            // With a fallback, the request itself must find that there is no room.
            if (!PartialNames.isUpstream(entry)
                    && !node.get("/models/settings/" + NodeClient.encode(model)).hasNonNull("fallback")) {
                Placing.loadAndWait(node, model, this::progress);
                progress("");
            }
            return model;
        }
        String drafter = PartialNames.complete(node, draft);
        List<JsonNode> placed = node.get("/instance")
                .valueStream()
                .filter(instance -> instance.findValuesAsText("modelId").contains(model))
                .toList();
        if (placed.isEmpty()) {
            Placing.placeAndWait(node, Json.object("model_id", model, "draft_model", drafter), this::progress);
            progress("");
        } else if (placed.stream()
                .noneMatch(instance -> instance.findValuesAsText("draftModel")
                        .contains(PartialNames.idOf(node, drafter).orElse(drafter)))) {
            throw new CaravanException(
                    Failure.CONFLICT,
                    "%s is running without that draft model. Remove it first, with 'caravan rm'.".formatted(model));
        }
        return model;
    }

    private void chat(NodeClient node, String model) {
        LineReader reader = LineReaderBuilder.builder()
                .option(LineReader.Option.DISABLE_EVENT_EXPANSION, true)
                .build();

        // Ctrl-C stops an answer at its next token. A second one, as during a long prompt, ends the chat.
        reader.getTerminal().handle(org.jline.terminal.Terminal.Signal.INT, _ -> {
            if (stopped.getAndSet(true)) {
                System.exit(INTERRUPTED);
            }
        });
        List<ObjectNode> history = new ArrayList<>();
        System.out.println("Chatting with " + Terminal.safe(model) + ". " + CHAT_HELP);
        try {
            while (true) {
                String line = reader.readLine("> ").strip();
                if (line.matches("(?i)/(bye|exit|quit)")) {
                    return;
                } else if (line.equalsIgnoreCase("/clear")) {
                    history.clear();
                } else if (line.matches("(?i)/(\\?|[a-z]+|(set|show|load|save|help) .*)")) {
                    System.err.println("That was not sent to the model. " + CHAT_HELP);
                } else if (!line.isEmpty()) {
                    turn(node, model, history, line);
                }
            }
        } catch (EndOfFileException | UserInterruptException ended) {
            System.out.println();
        }
    }

    /** A turn that fails leaves the chat as it was. */
    private void turn(NodeClient node, String model, List<ObjectNode> history, String line) {
        stopped.set(false);
        history.add(message("user", line));
        try {
            history.add(message("assistant", Terminal.printAnswer(node, request(model, history), stopped::get)));
        } catch (CaravanException e) {
            history.removeLast();
            System.err.println(Terminal.safe(e.getMessage()));
        }
    }

    private ObjectNode request(String model, List<ObjectNode> messages) {
        List<ObjectNode> sent = new ArrayList<>(messages);
        if (!attached.isEmpty()) {
            sent.set(
                    0,
                    Json.object(
                            "role",
                            "user",
                            "content",
                            Stream.concat(
                                            attached.stream(),
                                            Stream.of(Json.object(
                                                    "type",
                                                    "text",
                                                    "text",
                                                    messages.getFirst().get("content"))))
                                    .toList()));
        }
        return Json.object("model", model, "messages", sent, "max_tokens", maxTokens);
    }

    private static ObjectNode attachment(Path file) throws IOException {
        if (!Files.isReadable(file) || Files.isDirectory(file)) {
            throw new CaravanException(Failure.NOT_FOUND, "%s is not a file that can be read.".formatted(file));
        }
        try (InputStream in = Files.newInputStream(file)) {
            byte[] bytes = in.readNBytes(MediaFormat.MAX_BYTES + 1);
            MediaFormat format = MediaFormat.of(ByteString.copyFrom(bytes), file.toString());
            String name = format.name().toLowerCase(Locale.ROOT);
            String data = Base64.getEncoder().encodeToString(bytes);
            if (format == MediaFormat.PDF) {
                return Json.object(
                        "type",
                        "file",
                        "file",
                        Json.object(
                                "filename",
                                String.valueOf(file.getFileName()),
                                "file_data",
                                "data:application/pdf;base64," + data));
            }
            return format.isSound()
                    ? Json.object("type", "input_audio", "input_audio", Json.object("data", data, "format", name))
                    : Json.object(
                            "type",
                            "image_url",
                            "image_url",
                            Json.object("url", "data:image/%s;base64,%s".formatted(name, data)));
        }
    }

    private static ObjectNode message(String role, String content) {
        return Json.object("role", role, "content", content);
    }
}
