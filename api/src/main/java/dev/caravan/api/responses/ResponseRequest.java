package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.http.Field;
import java.util.List;
import java.util.stream.Stream;

/**
 * A request, with all the items that lead to it.
 *
 * @param items those of the response that it continues, and then its own, with references looked up
 */
record ResponseRequest(Field body, List<Field> items) {
    ResponseTools tools() {
        return new ResponseTools(body.at("tools"), items);
    }

    ResponseRequest followedBy(Stream<JsonNode> more) {
        return new ResponseRequest(
                body,
                Stream.concat(items.stream(), more.map(item -> new Field(item, "output")))
                        .toList());
    }

    boolean includes(String name) {
        return body.at("include").items().stream().anyMatch(item -> item.text().equals(name));
    }

    int maxTokens() {
        return body.at("max_output_tokens").integer(0, Integer.MAX_VALUE, GenerationRequest.NO_LIMIT);
    }

    Conversation conversation() {
        Contents contents = new Contents();
        return new Conversation(
                ResponseItems.toMessages(body.at("instructions").text(""), items, contents),
                tools().functions(),
                Parts.toolChoice(body.at("tool_choice")),
                body.at("parallel_tool_calls").flag(true),
                Parts.format(body, body.at("text").at("format")),
                Parts.variables(body, null, body.at("reasoning").at("effort").textOrNull()),
                Conversation.Ending.AUTO,
                contents.attachments());
    }

    GenerationRequest generation(int maxTokens) {
        return new GenerationRequest(
                body.at("model").text(""),
                GenerationRequest.Chat.read(body, conversation()).withVerdicts(ServerCallItems.verdictsIn(items)),
                SamplingOptions.read(body),
                GenerationRequest.Options.read(
                        body,
                        maxTokens,
                        body.at("stop"),
                        GenerationRequest.Options.logprobs(
                                includes("message.output_text.logprobs"), body.at("top_logprobs")),
                        body.at("stream").flag(false)));
    }
}
