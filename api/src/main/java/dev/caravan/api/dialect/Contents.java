package dev.caravan.api.dialect;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import dev.caravan.api.media.MediaFiles;
import java.util.ArrayList;
import java.util.List;

/** Reads messages' content as any dialect writes it, and gathers the pictures and sounds among it. */
public final class Contents {
    private final List<Attachment> attachments = new ArrayList<>();
    private final List<Tool> tools;

    public Contents() {
        this(List.of());
    }

    /** A reference to one of these that is deferred becomes its description. */
    public Contents(List<Tool> tools) {
        this.tools = tools;
    }

    public List<Attachment> attachments() {
        return attachments;
    }

    public String of(Field content) {
        return join(content.oneOrMany().stream().map(this::part).toList());
    }

    /** What cannot be shown becomes a note, or the conversation could never go on. */
    public String ofResult(Field content) {
        return join(content.oneOrMany().stream()
                .map(part -> {
                    try {
                        return part(part);
                    } catch (ApiError unfit) {
                        if (!part.json().path("type").isTextual() || Parts.isText(part)) {
                            throw unfit;
                        }
                        return MediaFiles.leftOut(part.json().path("type").asText());
                    }
                })
                .toList());
    }

    /** Returns its placeholder. */
    public String attach(Field source) {
        attachments.add(new Attachment(source.path(), source.text()));
        return attachments.getLast().placeholder();
    }

    /** Texts go on lines of their own. A file gets nothing around it, as in llama-server. */
    public static String join(List<String> parts) {
        StringBuilder joined = new StringBuilder();
        for (int i = 0; i < parts.size(); i++) {
            boolean betweenTexts =
                    i > 0 && parts.subList(i - 1, i + 1).stream().noneMatch(Attachment.PLACEHOLDER.asMatchPredicate());
            joined.append(betweenTexts ? "\n" : "").append(parts.get(i));
        }
        return joined.toString();
    }

    private String part(Field part) {
        return switch (part.json().isObject() ? part.at("type").word("text") : "text") {
            case "image_url", "input_image" -> attach(addressIn(part.at("image_url")));
            case "audio_url" -> attach(addressIn(part.at("audio_url")));
            case "input_audio" -> attach(part.at("input_audio").at("data"));
            case "image" ->
                attach(part.at("source").at("data").or(part.at("source").at("url")));
            case "document" -> document(part);
            case "search_result" ->
                "Title: %s\nSource: %s\n%s"
                        .formatted(
                                part.at("title").text(""), part.at("source").text(""), Parts.text(part.at("content")));
            case "tool_reference" -> reference(part.at("tool_name").text());
            default -> Parts.text(part);
        };
    }

    private String reference(String name) {
        List<Tool> found = tools.stream()
                .filter(tool -> tool.deferred() && tool.name().equals(name))
                .toList();
        return found.isEmpty() ? name : Parts.describe(found);
    }

    private String document(Field part) {
        Field source = part.at("source");
        return switch (source.at("type").word("")) {
            case "text" -> source.at("data").text();
            case "content" -> of(source.at("content"));
            default -> Parts.text(part);
        };
    }

    private static Field addressIn(Field holder) {
        return holder.json().isObject() ? holder.at("url") : holder;
    }
}
