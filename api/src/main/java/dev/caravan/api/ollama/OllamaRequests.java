package dev.caravan.api.ollama;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.TemplateVariables;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.Embeddings;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.http.Field;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;

/** Reads Ollama's chat and generate requests. */
final class OllamaRequests {
    private OllamaRequests() {}

    static GenerationRequest chat(Field body) {
        List<Message> messages = new ArrayList<>();
        Contents contents = new Contents();
        for (Field message : body.at("messages").items()) {

            ServerCalls.unfold(
                    message,
                    new Message(
                            Parts.role(message.required().at("role")),
                            imagesIn(message, contents) + contents.of(message.at("content")),
                            message.at("thinking").text(""),
                            Parts.calls(message.at("tool_calls")),
                            message.at("tool_call_id").text(""),
                            message.at("tool_name").or(message.at("name")).text("")),
                    messages);
        }
        return request(body, conversation(body, messages, contents));
    }

    static GenerationRequest generate(Field body) {
        if (!body.at("template").text("").isEmpty()) {
            throw body.at("template").invalid("is not supported: send the whole prompt with raw set to true");
        }
        Contents contents = new Contents();
        String images = imagesIn(body, contents);
        String prompt = body.at("prompt").text("");
        String suffix = body.at("suffix").text("");
        if (body.at("raw").flag(false) || !suffix.isEmpty()) {
            if (!images.isEmpty()) {
                throw body.at("images").invalid("cannot be combined with raw or suffix");
            }
            return request(
                    body,
                    suffix.isEmpty()
                            ? new GenerationRequest.Raw(prompt, format(body))
                            : new GenerationRequest.Infill(prompt, suffix, format(body)));
        }
        String system = body.at("system").text("");
        Message question = Message.user(images + prompt);
        GenerationRequest.Chat chat = conversation(
                body, system.isEmpty() ? List.of(question) : List.of(Message.system(system), question), contents);
        return request(
                body,
                body.at("context").items().isEmpty()
                        ? chat
                        : new GenerationRequest.Continuation(
                                Embeddings.tokenIds(body.at("context")), chat.conversation()));
    }

    private static GenerationRequest.Chat conversation(Field body, List<Message> messages, Contents contents) {
        Field think = body.at("think");
        boolean isLevel = think.isText() && !List.of("true", "false").contains(think.word(""));
        TemplateVariables variables = Parts.variables(
                body,
                think.isPresent() ? Boolean.valueOf(isLevel || think.flag(false)) : null,
                isLevel ? think.word("") : null);
        return GenerationRequest.Chat.read(
                body,
                new Conversation(
                        messages,
                        body.at("tools").items().stream().map(Parts::function).toList(),
                        Parts.toolChoice(body.at("tool_choice")),
                        true,
                        format(body),
                        variables,
                        Conversation.Ending.AUTO,
                        contents.attachments()));
    }

    private static GenerationRequest request(Field body, GenerationRequest.Input input) {
        Field options = body.at("options");
        int limit = options.at("num_predict").integer(-2, Integer.MAX_VALUE, -1);
        return new GenerationRequest(
                body.at("model").text(""),
                input,
                SamplingOptions.read(options),
                GenerationRequest.Options.read(
                                body,
                                limit <= 0 ? GenerationRequest.NO_LIMIT : limit,
                                options.at("stop"),
                                GenerationRequest.Options.logprobs(
                                        body.at("logprobs").flag(false), body.at("top_logprobs")),
                                false)
                        .cuttingOverflow(body.at("truncate").flag(true)));
    }

    private static ResponseFormat format(Field body) {
        Field format = body.at("format");
        if (format.json().isObject()) {
            return new ResponseFormat.JsonSchema(format.json());
        }
        return switch (format.word("")) {
            case "" -> Parts.format(body, body.at("response_format"));
            case "json" -> ResponseFormat.JSON_OBJECT;
            default -> throw format.invalid("must be \"json\" or a JSON Schema");
        };
    }

    private static String imagesIn(Field holder, Contents contents) {
        return holder.at("images").items().stream().map(contents::attach).collect(Collectors.joining());
    }
}
