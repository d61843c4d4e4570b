package dev.caravan.api.media;

import com.google.common.base.CharMatcher;
import com.google.protobuf.ByteString;
import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.prompt.PromptText;
import dev.caravan.api.tools.builtin.PublicFiles;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.model.ModelCard;
import java.io.IOException;
import java.util.Base64;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.LongConsumer;
import java.util.regex.MatchResult;
import java.util.stream.Collectors;

/**
 * Turns a conversation's attachments into files at their places in a prompt.
 *
 * @param onFetched told the size of each file that was fetched, which it may refuse
 */
public record MediaFiles(boolean fetchesUrls, LongConsumer onFetched) {
    public static final int MAX_FILES = 64;

    /** Each time that files go, the prompt is read again from the first of them. */
    private static final int LEFT_OUT_AT_ONCE = MAX_FILES / 2;

    /** A file is counted only once it has come, so only a few may be on their way. */
    private static final Semaphore FETCHES = new Semaphore(4, true);

    public MediaFiles(boolean fetchesUrls) {
        this(fetchesUrls, _ -> {});
    }

    public static String leftOut(String what) {
        return "[A part of type %s was left out, since this model cannot take it.]".formatted(what);
    }

    /** Checks each file. One in a tool's result that the model cannot take becomes a note; any other is refused. */
    public Conversation shownTo(ModelCard model, Conversation conversation) {
        if (conversation.attachments().isEmpty()) {
            return conversation;
        }
        Map<String, Attachment> known = byPlaceholder(conversation);
        long own = conversation.messages().stream()
                .filter(message -> message.role() != Role.TOOL)
                .mapToLong(MediaFiles::filesIn)
                .sum();
        if (own > MAX_FILES) {
            throw ApiError.invalid(
                    "The request has %d pictures and sounds, and the limit is %d.".formatted(own, MAX_FILES), null);
        }
        // An agent gathers screenshots without end, so the oldest give way.
        long over =
                conversation.messages().stream().mapToLong(MediaFiles::filesIn).sum() - MAX_FILES;
        long inOldResults = conversation.messages().reversed().stream()
                .dropWhile(message -> message.role() != Role.ASSISTANT)
                .filter(message -> message.role() == Role.TOOL)
                .mapToLong(MediaFiles::filesIn)
                .sum();
        AtomicLong excess = new AtomicLong(
                Math.max(over, Math.min(inOldResults, Math.ceilDiv(over, LEFT_OUT_AT_ONCE) * LEFT_OUT_AT_ONCE)));
        return conversation.withMessages(conversation.messages().stream()
                .map(message -> message.withText(Attachment.PLACEHOLDER
                        .matcher(message.text())
                        .replaceAll(found -> {
                            if (message.role() == Role.TOOL && excess.getAndDecrement() > 0) {
                                return leftOut("image or audio");
                            }
                            try {
                                Optional.ofNullable(known.get(found.group()))
                                        .ifPresent(attachment -> check(attachment, model));
                                return found.group();
                            } catch (CaravanException refusal) {
                                if (message.role() != Role.TOOL
                                        || ApiError.from(refusal).status() == 429) {
                                    throw refusal;
                                }
                                return leftOut("image or audio");
                            }
                        })))
                .toList());
    }

    /** Takes the placeholders out of what a template has made of such a conversation. */
    public Prompt placeIn(Prompt rendered, Conversation conversation) {
        if (conversation.attachments().isEmpty()) {
            return rendered;
        }
        Map<String, Attachment> known = byPlaceholder(conversation);
        PromptText prompt = new PromptText();
        int at = 0;
        for (MatchResult found :
                Attachment.PLACEHOLDER.matcher(rendered.text()).results().toList()) {
            Attachment attachment = known.get(found.group());
            if (attachment != null) {
                prompt.add(rendered.slice(at, found.start())).addFile(attachment.file(this::load));
                at = found.end();
            }
        }
        return prompt.add(rendered.slice(at, rendered.text().length())).build(rendered.addSpecial());
    }

    private static long filesIn(Message message) {
        return Attachment.PLACEHOLDER.matcher(message.text()).results().count();
    }

    private void check(Attachment attachment, ModelCard model) {
        if (model.projector() == null) {
            throw invalid(attachment, "is an image or a sound, but this model takes only text: it has no projector");
        }
        MediaFormat format = MediaFormat.of(attachment.file(this::load), attachment.field());
        if (!model.capabilities().contains(format.capability())) {
            throw invalid(
                    attachment,
                    format.isSound()
                            ? "is a sound, and this model does not hear"
                            : "is an image, and this model does not see");
        }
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

    private static Map<String, Attachment> byPlaceholder(Conversation conversation) {
        return conversation.attachments().stream()
                .collect(Collectors.toMap(Attachment::placeholder, Function.identity(), (first, _) -> first));
    }

    private static ApiError invalid(Attachment attachment, String problem) {
        return ApiError.invalid(attachment.field() + " " + problem + ".", attachment.field());
    }
}
