package dev.caravan.api.tools;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Attachment;
import dev.caravan.api.http.Json;
import java.util.List;

/**
 * What a tool gave back.
 *
 * @param source where the text came from, if the tool knows better than its own name; else empty
 */
public record ToolResult(String text, String source, boolean failed, List<Attachment> attachments) {
    public ToolResult(String text, String source, boolean failed) {
        this(text, source, failed, List.of());
    }

    public static final int MAX_CHARACTERS = 4 << 20;

    public ToolResult {
        text = text.length() > MAX_CHARACTERS
                ? text.substring(0, text.offsetByCodePoints(MAX_CHARACTERS, -1)) + "\n[The rest was too long to keep.]"
                : text;
    }

    public static ToolResult of(String text) {
        return new ToolResult(text, "", false);
    }

    static ToolResult from(JsonNode json) {
        return new ToolResult(
                json.path("text").asText(),
                json.path("source").asText(),
                json.path("failed").asBoolean(),
                json.path("files")
                        .valueStream()
                        .map(file -> attachment(file.asText()))
                        .toList());
    }

    public static Attachment attachment(String base64) {
        return new Attachment("A tool's file", base64);
    }

    JsonNode toJson() {
        return Json.object(
                "text",
                text,
                "source",
                source,
                "failed",
                failed,
                "files",
                attachments.stream().map(Attachment::source).toList());
    }

    public static ToolResult failure(String cause) {
        return new ToolResult("Error: " + cause, "", true);
    }
}
