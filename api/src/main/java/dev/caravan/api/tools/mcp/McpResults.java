package dev.caravan.api.tools.mcp;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.http.Json;
import dev.caravan.api.tools.ToolResult;
import io.modelcontextprotocol.spec.McpSchema;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** An MCP result as text, with its pictures and sounds beside that. */
final class McpResults {
    /** In base64. A result may have to fit in one message between nodes. */
    private static final int MAX_FILE_CHARACTERS = 8 << 20;

    private McpResults() {}

    static ToolResult toText(McpSchema.CallToolResult result) {
        List<String> texts = new ArrayList<>();
        List<Attachment> files = new ArrayList<>();
        int room = MAX_FILE_CHARACTERS;
        for (McpSchema.Content content : result.content()) {
            String data = content instanceof McpSchema.ImageContent image
                    ? image.data()
                    : content instanceof McpSchema.AudioContent audio ? audio.data() : null;
            if (data == null || data.length() > room) {
                texts.add(textOf(content));
            } else {
                room -= data.length();
                files.add(ToolResult.attachment(data));
                texts.add("[A part of type %s.]".formatted(content.type()));
            }
        }
        String text = texts.isEmpty() && result.structuredContent() != null
                ? Json.of(result.structuredContent()).toString()
                : String.join("\n", texts);
        return Objects.equals(result.isError(), true)
                ? ToolResult.failure(text)
                : new ToolResult(text, "", false, files);
    }

    private static String textOf(McpSchema.Content content) {
        return switch (content) {
            case McpSchema.TextContent text -> text.text();
            case McpSchema.EmbeddedResource embedded
            when embedded.resource() instanceof McpSchema.TextResourceContents text -> text.text();
            case McpSchema.ResourceLink link -> link.name() + ": " + link.uri();
            default -> "[A part of type %s was left out, since it is not text.]".formatted(content.type());
        };
    }
}
