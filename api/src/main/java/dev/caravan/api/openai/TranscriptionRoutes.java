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
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Has a model that hears write down a recording. */
record TranscriptionRoutes(Generator generator) {
    void addTo(Router router) {
        router.add("POST", "/v1/audio/transcriptions", Access.INFERENCE, this::transcribe);
    }

    private void transcribe(Exchange exchange) throws InterruptedException {
        Map<String, ByteString> form = new HashMap<>(exchange.form());
        ByteString file = form.remove("file");
        if (file == null) {
            throw ApiError.invalid("file is required.", "file");
        }
        if (!MediaFormat.of(file, "file").isSound()) {
            throw ApiError.invalid("file is a picture, not a recording.", "file");
        }
        ObjectNode fields = Json.object("temperature", 0);
        form.forEach((name, value) -> fields.put(name, value.toStringUtf8()));
        Field body = new Field(fields, "");
        String format = body.at("response_format").word("json");
        if (!List.of("json", "text").contains(format)) {
            throw body.at("response_format").invalid("must be json or text: a language model gives no timestamps");
        }
        boolean streamed = body.at("stream").flag(false);
        EventStream stream = streamed
                ? exchange.stream(
                        EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)))
                : null;
        Transcript answer = new Transcript();
        generator.generate(request(body, file), Caller.of(exchange), answer.andThen(event -> {
            if (stream != null && event instanceof GenerationEvent.Text more) {
                stream.send(Json.object("type", "transcript.text.delta", "delta", more.text()));
            }
        }));
        GenerationEvent.Usage usage = answer.finished().usage();
        ObjectNode result = Json.object(
                "text",
                answer.text(),
                "usage",
                Json.object(
                        "type",
                        "tokens",
                        "input_tokens",
                        usage.promptTokens(),
                        "output_tokens",
                        usage.answerTokens(),
                        "total_tokens",
                        usage.promptTokens() + usage.answerTokens()));
        if (stream != null) {
            stream.send(result.put("type", "transcript.text.done"));
            stream.sendDone();
        } else if (format.equals("text")) {
            exchange.reply(200, "text/plain; charset=utf-8", answer.text().getBytes(UTF_8));
        } else {
            exchange.reply(result);
        }
    }

    private static GenerationRequest request(Field body, ByteString file) {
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
                GenerationRequest.Options.read(
                        body, ChatRequests.maxTokens(body), body.at("stop"), TokenRequest.NO_LOGPROBS, false));
    }
}
