package dev.caravan.api.media;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.CharMatcher;
import com.google.protobuf.ByteString;
import dev.caravan.api.budget.Ruler;
import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.prompt.PromptText;
import dev.caravan.api.tools.builtin.PublicFiles;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.FileConverter;
import java.io.IOException;
import java.nio.charset.Charset;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;

/**
 * Turns a conversation's attachments into files at their places in a prompt.
 *
 * @param onFetched told the size of each file that was fetched or converted, which it may refuse
 */
public record MediaFiles(boolean fetchesUrls, LongConsumer onFetched, Conversions conversions) {
    public static final int MAX_FILES = 64;
    /** A file is counted only once it has come, so only a few may be on their way. */
    private static final Semaphore FETCHES = new Semaphore(4, true);
    /** In base64, by itself or in a data URL. Some clients send a PDF as an image. */
    private static final Pattern PDF_DATA = Pattern.compile("\\s*(data:[^,]{0,200},)?JVBERi");

    public MediaFiles(boolean fetchesUrls) {
        this(fetchesUrls, _ -> {});
    }

    public MediaFiles(boolean fetchesUrls, LongConsumer onFetched) {
        this(fetchesUrls, onFetched, new Conversions(FileConverter.NONE));
    }

    /** @deprecated A note now gives its own reason. */
    @Deprecated
    public static String leftOut(String what) {
        return "[A part of type %s was left out, since this model cannot take it.]".formatted(what);
    }

    /** Puts each document's text in its place. Any model can read that, and it can be cut to fit as other text is. */
    public Conversation withDocumentsRead(Conversation conversation) {
        return FileNotes.replaceFiles(
                conversation, attachment -> textOf(attachment).orElse(attachment.placeholder()));
    }

    /** A file that is longer than the context by itself would fail every turn, however the rest was shortened. */
    public Conversation withoutFilesPastTheContext(Conversation conversation, Ruler ruler) {
        return FileNotes.replaceFiles(conversation, attachment -> {
            int tokens = ruler.tokensIn(Conversation.of(List.of(Message.user(attachment.placeholder())))
                    .withAttachments(List.of(attachment)));
            if (tokens >= ruler.contextLength()) {
                throw invalid(
                        attachment,
                        "takes %d tokens, and the context holds %d".formatted(tokens, ruler.contextLength()));
            }
            return attachment.placeholder();
        });
    }

    /** Reads the documents, and checks each other file against the model. */
    public Conversation shownTo(ModelCard model, Conversation conversation) {
        return FileNotes.replaceFiles(
                conversation,
                attachment -> textOf(attachment).orElseGet(() -> {
                    check(attachment, model);
                    return attachment.placeholder();
                }));
    }

    /**
     * Finds which of a conversation's files an encoder refuses, by giving it each by itself. They are refused from then on.
     * Returns whether there were any.
     */
    public boolean findUnreadable(Conversation shown, Consumer<Prompt> encoder) {
        boolean found = false;
        for (Attachment attachment : FileNotes.byPlaceholder(shown).values()) {
            if (shown.messages().stream().noneMatch(message -> message.text().contains(attachment.placeholder()))) {
                continue;
            }
            try {
                encoder.accept(new Prompt("", List.of(), false, List.of(new Prompt.Media(0, forEncoder(attachment)))));
            } catch (CaravanException e) {
                if (e.failure() != Failure.INVALID_REQUEST) {
                    throw e;
                }
                attachment.refuse(ApiError.invalid(
                        attachment.field() + " cannot be read. " + e.getMessage(), attachment.field()));
                found = true;
            }
        }
        return found;
    }

    /** Takes the placeholders out of what a template has made of such a conversation. */
    public Prompt placeIn(Prompt rendered, Conversation conversation) {
        if (conversation.attachments().isEmpty()) {
            return rendered;
        }
        Map<String, Attachment> known = FileNotes.byPlaceholder(conversation);
        PromptText prompt = new PromptText();
        int at = 0;
        for (MatchResult found :
                Attachment.PLACEHOLDER.matcher(rendered.text()).results().toList()) {
            Attachment attachment = known.get(found.group());
            if (attachment != null) {
                prompt.add(rendered.slice(at, found.start())).addFile(forEncoder(attachment));
                at = found.end();
            }
        }
        return prompt.add(rendered.slice(at, rendered.text().length())).build(rendered.addSpecial());
    }

    private Optional<String> textOf(Attachment attachment) {
        if (!attachment.mayBeText() && !PDF_DATA.matcher(attachment.source()).lookingAt()) {
            return Optional.empty();
        }
        ByteString file = attachment.file(this::load);
        Optional<String> text = MediaFormat.find(file).isPresent() || file.size() > MediaFormat.MAX_BYTES
                ? Optional.empty()
                : plainText(file);
        if (text.isEmpty() && MediaFormat.of(file, attachment.field()) == MediaFormat.PDF) {
            text = Optional.of(conversions
                    .convert(file, MediaFormat.PDF, attachment.field())
                    .toStringUtf8());
        }
        return text.map(content -> "<document>\n" + content + "\n</document>\n");
    }

    /** Windows saves text as UTF-16, or in its own code page. */
    private static Optional<String> plainText(ByteString file) {
        String start = file.substring(0, Math.min(2, file.size())).toString(ISO_8859_1);
        Charset charset = start.equals("\u00ff\u00fe") || start.equals("\u00fe\u00ff")
                ? UTF_16
                : file.isValidUtf8() ? UTF_8 : Charset.forName("windows-1252");
        return Optional.of(file.toString(charset).replaceFirst("^\uFEFF", "").replace("\r\n", "\n"))
                .filter(text -> text.indexOf('\0') < 0);
    }

    private ByteString forEncoder(Attachment attachment) {
        return attachment.converted(() -> {
            ByteString file = attachment.file(this::load);
            MediaFormat format = MediaFormat.of(file, attachment.field());
            if (!format.needsConversion()) {
                return file;
            }
            ByteString converted = conversions.convert(file, format, attachment.field());
            onFetched.accept(converted.size());
            return converted;
        });
    }

    private void check(Attachment attachment, ModelCard model) {
        if (model.projector() == null) {
            throw invalid(attachment, "is an image or a sound, but this model takes only text: it has no projector");
        }
        MediaFormat format = MediaFormat.of(attachment.file(this::load), attachment.field());
        if (format == MediaFormat.PDF) {
            throw invalid(attachment, "is a PDF, which must be sent as a document");
        }
        if (!model.capabilities().contains(format.capability())) {
            throw invalid(
                    attachment,
                    format.isSound()
                            ? "is a sound, and this model does not hear"
                            : "is an image, and this model does not see");
        }
        var _ = forEncoder(attachment);
    }

    private ByteString load(Attachment attachment) {
        String source = attachment.source().strip();
        if (source.regionMatches(true, 0, "data:", 0, "data:".length())) {
            source = source.substring(source.indexOf(',') + 1);
        } else if (source.substring(0, Math.min(source.length(), 16)).contains(":")) {
            return fetch(attachment);
        }
        try {
            return ByteString.copyFrom(Base64.getDecoder()
                    .decode(CharMatcher.whitespace()
                            .removeFrom(source)
                            .replace('-', '+')
                            .replace('_', '/')));
        } catch (IllegalArgumentException e) {
            throw invalid(attachment, "is not valid base64");
        }
    }

    private ByteString fetch(Attachment attachment) {
        if (!fetchesUrls) {
            throw invalid(
                    attachment,
                    "is a URL, which this node does not fetch. Send the file as base64, or start the node with --allow-media-urls");
        }
        FETCHES.acquireUninterruptibly();
        try {
            ByteString file = PublicFiles.fetch(attachment.source(), MediaFormat.MAX_BYTES + 1);
            onFetched.accept(file.size());
            return file;
        } catch (IOException e) {
            throw ApiError.invalid(
                    "%s could not be fetched: %s".formatted(attachment.field(), e.getMessage()), attachment.field());
        } finally {
            FETCHES.release();
        }
    }

    private static ApiError invalid(Attachment attachment, String problem) {
        return ApiError.invalid(attachment.field() + " " + problem + ".", attachment.field());
    }
}
