package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.ToolOptions;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Shortens a conversation to its instructions, its latest questions, and the model's summary of all of it. */
final class Compaction {
    private static final int SUMMARY_TOKENS = 2048;
    private static final int FEWEST_KEPT_CHARACTERS = 500;
    private static final int MOST_KEPT_CHARACTERS = 16_000;
    private static final String REQUEST = """
            This conversation is about to be replaced by a summary, which you now write. Give the user's goals and \
            constraints, what has been done and decided, what remains to do, and the exact names, paths and values that \
            the work needs. Write only the summary.""";

    private Compaction() {}

    /** The prompt starts as the conversation's did, with its tools, so that the prefix cache has most of it. */
    static ObjectNode of(ResponseRequest request, Generator generator, Caller caller) throws InterruptedException {
        ResponseRequest asking = request.followedBy(Stream.of(Json.object("role", "user", "content", REQUEST)));
        GenerationRequest usual = asking.generation(SUMMARY_TOKENS);
        Conversation conversation = asking.conversation().withFormat(ResponseFormat.TEXT);
        Transcript answer = new Transcript();
        generator.generate(
                new GenerationRequest(
                        usual.model(),
                        new GenerationRequest.Chat(
                                conversation.withTools(conversation.tools(), ToolChoice.NONE),
                                ToolOptions.read(new Field(Json.object(), "")),
                                true),
                        usual.sampling(),
                        usual.options().withoutThinking().cuttingOverflow(true)),
                caller,
                answer);
        // A client throws its history away once it has an answer.
        if (answer.text().isBlank() || answer.finished().reason() == GenerationEvent.Reason.CANCELLED) {
            throw new ApiError(
                    503, "unavailable", "The model wrote no summary, or was stopped, so nothing was compacted.");
        }
        String id = ItemIds.RESPONSE + caller.requestId();
        GenerationEvent.Usage usage = answer.finished().usage();
        ArrayNode output = Json.array();
        // A token is about four characters, so this is a quarter of what there was.
        for (ObjectNode message :
                kept(request.items(), Math.clamp(usage.promptTokens(), FEWEST_KEPT_CHARACTERS, MOST_KEPT_CHARACTERS))) {
            output.add(message.put("id", ItemIds.of("msg", id, output.size())));
        }
        output.add(Json.object(
                "id", ItemIds.of("cmp", id, output.size()),
                "type", "compaction",
                "encrypted_content", OpaqueText.of(answer.text().strip())));
        return Json.object(
                "id",
                id,
                "object",
                "response.compaction",
                "created_at",
                Instant.now().getEpochSecond(),
                "output",
                output,
                "usage",
                ResponseFields.usage(usage));
    }

    static String textOf(Field item) {
        return OpaqueText.textIn(item.at("encrypted_content"))
                .map(summary -> "This is a summary of the conversation so far. Go on from it.\n\n" + summary)
                .orElse("[Another server summarized the conversation up to here, and its summary cannot be read.]");
    }

    /** The text of every instruction, and of the newest questions that fit. Tools that came as items stay too. */
    private static List<ObjectNode> kept(List<Field> items, int room) {
        List<ObjectNode> kept = new ArrayList<>();
        for (Field item : items.reversed()) {
            String type = item.at("type").word("message");
            if (type.equals("additional_tools")) {
                kept.add(item.json().deepCopy());
            }
            Role role = type.equals("message") ? Parts.role(item.at("role")) : Role.TOOL;
            String text = item.at("content").oneOrMany().stream()
                    .map(part -> part.isText()
                            ? part.text()
                            : part.json().path("text").asText())
                    .filter(part -> !part.isEmpty())
                    .collect(Collectors.joining("\n"));
            if (role == Role.SYSTEM || (role == Role.USER && !text.isEmpty() && text.length() <= room)) {
                room -= role == Role.USER ? text.length() : 0;
                kept.add(Json.object(
                        "type",
                        "message",
                        "status",
                        "completed",
                        "role",
                        item.at("role").word(""),
                        "content",
                        List.of(Json.object("type", "input_text", "text", text))));
            }
        }
        return kept.reversed();
    }
}
