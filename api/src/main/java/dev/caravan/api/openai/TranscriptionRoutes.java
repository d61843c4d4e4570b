package dev.caravan.api.openai;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.TemplateVariables;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.generation.ToolOptions;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.generation.TokenRequest;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.Base64;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Locale;
import java.util.Map;

/** Has a model that hears write down a recording, part by part. */
record TranscriptionRoutes(Generator generator, Serving serving) {
    private static final Duration LONGEST_RECORDING = Duration.ofHours(4);
    /** Far more than anyone says in one part. It ends a model that repeats itself. */
    private static final int MOST_TOKENS_A_PART = 1024;

    void addTo(Router router) {
        router.add("POST", "/v1/audio/transcriptions", Access.INFERENCE, this::transcribe);
    }

    private void transcribe(Exchange exchange) throws IOException, InterruptedException {
        Map<String, ByteString> form = new HashMap<>(exchange.form());
        ByteString file = form.remove("file");
        if (file == null) {
            throw ApiError.invalid("file is required.", "file");
        }
        MediaFormat kind = MediaFormat.of(file, "file");
        if (!kind.isSound()) {
            throw ApiError.invalid("file is a picture or a document, not a recording.", "file");
        }
        ObjectNode fields = Json.object("temperature", 0);
        form.forEach((name, value) -> fields.put(name, value.toStringUtf8()));
        Field body = new Field(fields, "");
        String format = body.at("response_format").word("json");
        if (!List.of("json", "text", "verbose_json").contains(format)) {
            throw body.at("response_format")
                    .invalid("must be json, text or verbose_json: a language model gives no timestamps");
        }
        boolean streamed = body.at("stream").flag(false);
        EventStream stream = streamed
                ? exchange.stream(
                        EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)))
                : null;
        SpokenText spoken = new SpokenText(more -> {
            if (stream != null) {
                stream.send(Json.object("type", "transcript.text.delta", "delta", more));
            }
        });
        ObjectNode result = transcribe(file, kind, body, Caller.of(exchange), spoken);
        if (stream != null) {
            stream.send(result.put("type", "transcript.text.done"));
            stream.sendDone();
        } else if (format.equals("text")) {
            exchange.reply(200, "text/plain; charset=utf-8", spoken.text().getBytes(UTF_8));
        } else {
            exchange.reply(result);
        }
    }

    private ObjectNode transcribe(ByteString file, MediaFormat kind, Field body, Caller caller, SpokenText spoken)
            throws IOException, InterruptedException {
        boolean verbose = body.at("response_format").word("").equals("verbose_json");
        InputStream wav;
        try {
            wav = serving.filesOf(caller).conversions().open(file, kind, "file", LONGEST_RECORDING);
        } catch (ApiError refusal) {
            if (kind.needsConversion() || verbose) {
                throw refusal;
            }
            // The encoder reads a few kinds of WAV that Java does not, such as ADPCM.
            return writeDown(List.of(file).iterator(), body, caller, spoken);
        }
        try (wav) {
            RecordingParts parts = new RecordingParts(wav);
            ObjectNode result = writeDown(parts, body, caller, spoken);
            return verbose ? verbose(spoken, body, parts.seconds()) : result;
        }
    }

    private ObjectNode writeDown(Iterator<ByteString> parts, Field body, Caller caller, SpokenText spoken)
            throws InterruptedException {
        int limit = ChatRequests.maxTokens(body);
        int read = 0;
        int written = 0;
        while (parts.hasNext()) {
            Transcript answer = new Transcript();
            generator.generate(
                    request(body, parts.next(), Math.min(MOST_TOKENS_A_PART, limit - written)),
                    caller,
                    answer.andThen(event -> {
                        if (event instanceof GenerationEvent.Text more) {
                            spoken.add(more.text());
                        }
                    }));
            spoken.endPart();
            read += answer.finished().usage().promptTokens();
            written += answer.finished().usage().answerTokens();
            if (written >= limit || answer.finished().reason() == GenerationEvent.Reason.CANCELLED) {
                break;
            }
        }
        return Json.object(
                "text",
                spoken.text(),
                "usage",
                Json.object(
                        "type",
                        "tokens",
                        "input_tokens",
                        read,
                        "output_tokens",
                        written,
                        "total_tokens",
                        read + written));
    }

    /** The language is named in English, as OpenAI names it. */
    private static ObjectNode verbose(SpokenText spoken, Field body, double seconds) {
        String asked = Locale.forLanguageTag(body.at("language").word(""))
                .getDisplayLanguage(Locale.ENGLISH)
                .toLowerCase(Locale.ROOT);
        return Json.object(
                "task",
                "transcribe",
                "language",
                !spoken.language().isEmpty() ? spoken.language() : asked.isEmpty() ? "unknown" : asked,
                "duration",
                seconds,
                "text",
                spoken.text(),
                "usage",
                Json.object("type", "duration", "seconds", (int) Math.ceil(seconds)));
    }

    private static GenerationRequest request(Field body, ByteString file, int maxTokens) {
        Attachment recording = new Attachment("file", Base64.getEncoder().encodeToString(file.toByteArray()));
        String language = body.at("language").text("").strip();
        String context = body.at("prompt").text("").strip();
        String question = "Transcribe audio to text" + (language.isEmpty() ? "" : " (language: %s)".formatted(language))
                + (context.isEmpty() ? "" : ". Context: " + context);
        return new GenerationRequest(
                body.at("model").text(""),
                new GenerationRequest.Chat(
                        Conversation.of(List.of(Message.user(question + recording.placeholder())))
                                .withAttachments(List.of(recording))
                                .withVariables(new TemplateVariables(false, null, Map.of())),
                        ToolOptions.read(new Field(Json.object(), "")),
                        false),
                SamplingOptions.read(body),
                GenerationRequest.Options.read(body, maxTokens, body.at("stop"), TokenRequest.NO_LOGPROBS, false));
    }
}
