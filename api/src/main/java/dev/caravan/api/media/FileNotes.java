package dev.caravan.api.media;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.http.ApiError;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Replaces the files of a conversation that cannot be shown by notes. Clients send the whole history again, so a file that
 * failed a request would fail every later one. Only a file in the question that is being asked is refused.
 */
final class FileNotes {
    /** Each time that files go, the prompt is read again from the first of them. */
    private static final int LEFT_OUT_AT_ONCE = MediaFiles.MAX_FILES / 2;

    private FileNotes() {}

    /** {@code shown} gives what is to stand for a file, or refuses it. */
    static Conversation replaceFiles(Conversation conversation, Function<Attachment, String> shown) {
        if (conversation.attachments().isEmpty()) {
            return conversation;
        }
        Map<String, Attachment> known = byPlaceholder(conversation);
        List<Message> messages = conversation.messages();
        int question = openQuestionIn(messages);
        long own = question < 0 ? 0 : filesIn(List.of(messages.get(question)));
        if (own > MediaFiles.MAX_FILES) {
            throw ApiError.invalid(
                    "The message has %d files, and the limit is %d.".formatted(own, MediaFiles.MAX_FILES), null);
        }
        AtomicLong excess = new AtomicLong(excessIn(messages));
        return conversation.withMessages(IntStream.range(0, messages.size())
                .mapToObj(index -> messages.get(index)
                        .withText(Attachment.PLACEHOLDER
                                .matcher(messages.get(index).text())
                                .replaceAll(found -> {
                                    Attachment file = known.get(found.group());
                                    if (file == null) {
                                        return found.group();
                                    }
                                    return Matcher.quoteReplacement(
                                            index != question && excess.getAndDecrement() > 0
                                                    ? "[An older file was left out, to make room for newer ones.]"
                                                    : shownOrNote(file, shown, index == question));
                                })))
                .toList());
    }

    /** Of a file that comes twice, the last names the field, which is the newest turn's if that has it. */
    static Map<String, Attachment> byPlaceholder(Conversation conversation) {
        return conversation.attachments().stream()
                .collect(Collectors.toMap(Attachment::placeholder, Function.identity(), (_, last) -> last));
    }

    private static String shownOrNote(Attachment file, Function<Attachment, String> shown, boolean refuses) {
        try {
            if (file.refusal().isPresent()) {
                throw file.refusal().get();
            }
            return shown.apply(file);
        } catch (CaravanException refusal) {
            if (refuses
                    || refusal.failure() != Failure.INVALID_REQUEST
                    || ApiError.from(refusal).status() == 429) {
                throw refusal;
            }
            // The field's path changes when a client trims its history, and the prompt must not.
            return "[A file was left out. %s]"
                    .formatted(refusal.getMessage().replaceFirst(Pattern.quote(file.field()) + "\\S*", "It"));
        }
    }

    /** The last user's message, unless the model has begun to work on it; else -1. */
    private static int openQuestionIn(List<Message> messages) {
        for (int index = messages.size() - 1; index >= 0; index--) {
            Message message = messages.get(index);
            if (message.role() == Role.USER) {
                return index;
            }
            if (message.role() == Role.TOOL || !message.calls().isEmpty()) {
                break;
            }
        }
        return -1;
    }

    /** An agent gathers screenshots without end, so the oldest give way. */
    private static long excessIn(List<Message> messages) {
        long over = filesIn(messages) - MediaFiles.MAX_FILES;
        long answered = filesIn(messages.reversed().stream()
                .dropWhile(message -> message.role() != Role.ASSISTANT)
                .toList());
        return Math.max(over, Math.min(answered, Math.ceilDiv(over, LEFT_OUT_AT_ONCE) * LEFT_OUT_AT_ONCE));
    }

    private static long filesIn(List<Message> messages) {
        return messages.stream()
                .mapToLong(message ->
                        Attachment.PLACEHOLDER.matcher(message.text()).results().count())
                .sum();
    }
}
