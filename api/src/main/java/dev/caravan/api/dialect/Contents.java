package dev.caravan.api.dialect;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import java.util.ArrayList;
import java.util.List;

/** Reads messages' content as any dialect writes it, and gathers the files among it. */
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
        return join(content.oneOrMany().stream().map(this::partOrRefusal).toList());
    }

    /** @deprecated Use {@link #of}. */
    @Deprecated
    public String ofResult(Field content) {
        return of(content);
    }

    /** Returns its placeholder. */
    public String attach(Field source) {
        return attach(new Attachment(source.path(), source.text()));
    }

    private String attach(Attachment attachment) {
        attachments.add(attachment);
        return attachment.placeholder();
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

    private String partOrRefusal(Field part) {
        try {
            return part(part);
        } catch (ApiError unfit) {
            if (!part.json().path("type").isTextual() || Parts.isText(part)) {
                throw unfit;
            }
            return attach(Attachment.refused(part.path(), unfit));
        }
    }

    private String part(Field part) {
        return switch (part.json().isObject() ? part.at("type").word("text") : "text") {
            case "image_url", "input_image" -> attach(unlessUploaded(part, addressIn(part.at("image_url"))));
            case "audio_url" -> attach(addressIn(part.at("audio_url")));
            case "input_audio" -> attach(part.at("input_audio").at("data"));
            case "image" -> attach(dataIn(part.at("source")));
            case "document" -> headed(part.at("title"), part.at("context"), document(part.at("source")));
            case "file" -> file(part.at("file"));
            case "input_file" -> file(part);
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

    private String document(Field source) {
        return switch (source.at("type").word("")) {
            case "text" -> source.at("data").text();
            case "content" -> of(source.at("content"));
            default -> attachDocument(dataIn(source));
        };
    }

    private String file(Field file) {
        return headed(
                file.at("filename"),
                file.at("context"),
                attachDocument(unlessUploaded(file, file.at("file_data").or(file.at("file_url")))));
    }

    private String attachDocument(Field source) {
        return attach(new Attachment(source.path(), source.text(), true));
    }

    private static String headed(Field title, Field context, String document) {
        return (title.text("").isEmpty() ? "" : "Title: " + title.text() + "\n")
                + (context.text("").isEmpty() ? "" : "Context: " + context.text() + "\n")
                + document;
    }

    private static Field dataIn(Field source) {
        return unlessUploaded(source, source.at("data").or(source.at("url")));
    }

    private static Field unlessUploaded(Field holder, Field content) {
        if (!content.isPresent() && holder.at("file_id").isPresent()) {
            throw holder.at("file_id")
                    .invalid("names an uploaded file, and Caravan keeps none. Send the file as base64");
        }
        return content;
    }

    private static Field addressIn(Field holder) {
        return holder.json().isObject() ? holder.at("url") : holder;
    }
}
