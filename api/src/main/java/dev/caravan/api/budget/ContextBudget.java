package dev.caravan.api.budget;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolCall;
import java.util.List;
import java.util.function.IntFunction;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Fits a conversation into a context. Old tool results go first, then the oldest turns, and last the newest results are
 * cut down. System messages, the last question and the newest turn always stay.
 *
 * <p>Whatever follows a cut must be read again. So cuts are made only at places about a quarter of the context apart, which
 * stay where they are as the conversation grows.
 */
public final class ContextBudget {
    private static final int MAX_ANSWER_RESERVE = 4096;
    private static final int MAX_RESULT_TOKENS = 16_384;
    private static final int MIN_RESULT_TOKENS = 96;

    private final Ruler ruler;
    private final Excerpts excerpts;

    public ContextBudget(Ruler ruler, Excerpts excerpts) {
        this.ruler = ruler;
        this.excerpts = excerpts;
    }

    /** What the model is asking about. */
    public static String questionIn(List<Message> messages) {
        int last = lastOf(messages, Role.USER);
        return last < 0 ? "" : messages.get(last).text();
    }

    /** The room for each of one round's results. */
    public int tokensForEachOf(int results) {
        return Math.max(
                MIN_RESULT_TOKENS, Math.min(ruler.contextLength() / 4, MAX_RESULT_TOKENS) / Math.max(1, results));
    }

    /** What a prompt that must be cut may keep. */
    public static int roomForPrompt(int contextLength, int maxAnswerTokens) {
        return contextLength - Math.clamp(maxAnswerTokens, 1, Math.clamp(contextLength / 4, 1, MAX_ANSWER_RESERVE));
    }

    /** Leaves room for an answer if it can. What is still too long is left for the engine to refuse. */
    public Conversation fit(Conversation conversation, int maxAnswerTokens) {
        int room = roomForPrompt(ruler.contextLength(), maxAnswerTokens);
        Predicate<List<Message>> fits = messages -> ruler.tokensIn(conversation.withMessages(messages)) <= room;
        if (fits.test(conversation.messages())) {
            return conversation;
        }
        List<Message> stubbed = withoutOldResults(conversation.messages(), fits);
        List<Message> recent = withoutOldTurns(stubbed, fits);
        List<Message> fitted = recent;
        for (int tokens = room; tokens >= MIN_RESULT_TOKENS / 2 && !fits.test(fitted); tokens = tokens * 2 / 3) {
            fitted = withNewestResultsCut(recent, tokens);
        }
        return conversation.withMessages(fitted);
    }

    private List<Message> withoutOldResults(List<Message> messages, Predicate<List<Message>> fits) {
        int newest = startOfNewestResults(messages);
        List<Message> stubs =
                messages.subList(0, newest).stream().map(this::stubbed).toList();
        int[] counts = farApart(IntStream.rangeClosed(0, newest).toArray(), messages);
        return fewestSteps(
                counts.length - 1,
                step -> Stream.concat(
                                stubs.stream().limit(counts[step]),
                                messages.stream().skip(counts[step]))
                        .toList(),
                fits);
    }

    private Message stubbed(Message message) {
        String stub = message.role() == Role.TOOL ? excerpts.stub(message.text(), sourceOf(message)) : message.text();
        return stub.length() < message.text().length() ? message.withText(stub) : message;
    }

    /** Cuts only before a question, or before a round of the last one, so that no result loses its call. */
    private List<Message> withoutOldTurns(List<Message> messages, Predicate<List<Message>> fits) {
        int question = lastOf(messages, Role.USER);
        int[] cuts = farApart(
                IntStream.range(0, messages.size())
                        .filter(i -> i == 0 || messages.get(i).role() == (i <= question ? Role.USER : Role.ASSISTANT))
                        .toArray(),
                messages);
        return fewestSteps(
                cuts.length - 1,
                step -> IntStream.range(0, messages.size())
                        .filter(i -> i >= cuts[step]
                                || i == question
                                || messages.get(i).role() == Role.SYSTEM)
                        .mapToObj(messages::get)
                        .toList(),
                fits);
    }

    private List<Message> withNewestResultsCut(List<Message> messages, int tokens) {
        int newest = startOfNewestResults(messages);
        return Stream.concat(
                        messages.stream().limit(newest),
                        messages.stream()
                                .skip(newest)
                                .map(result -> result.withText(
                                        excerpts.fit(result.text(), sourceOf(result), questionIn(messages), tokens))))
                .toList();
    }

    /** The first and the last of these places, and those between that have enough text since the one before. */
    private int[] farApart(int[] places, List<Message> messages) {
        // A token is about four bytes.
        int spacing = ruler.contextLength();
        IntStream.Builder kept = IntStream.builder();
        long bytes = 0;
        for (int i = 0; i < places.length; i++) {
            bytes += messages.subList(i == 0 ? 0 : places[i - 1], places[i]).stream()
                    .mapToLong(ContextBudget::bytesIn)
                    .sum();
            if (i == 0 || i == places.length - 1 || bytes >= spacing) {
                kept.add(places[i]);
                bytes = 0;
            }
        }
        return kept.build().toArray();
    }

    private static long bytesIn(Message message) {
        return message.role() == Role.SYSTEM
                ? 0
                : Stream.concat(
                                Stream.of(message.text()),
                                message.calls().stream().map(ToolCall::arguments))
                        .mapToLong(text -> text.getBytes(UTF_8).length)
                        .sum();
    }

    /** Each step makes the prompt shorter, and each measurement is a whole prompt's work, so this bisects. */
    private static List<Message> fewestSteps(
            int most, IntFunction<List<Message>> after, Predicate<List<Message>> fits) {
        int low = 0;
        int high = most;
        while (low < high) {
            int middle = (low + high) >>> 1;
            if (fits.test(after.apply(middle))) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        return after.apply(low);
    }

    private static int startOfNewestResults(List<Message> messages) {
        return messages.size()
                - (int) messages.reversed().stream()
                        .takeWhile(message -> message.role() == Role.TOOL)
                        .count();
    }

    private static int lastOf(List<Message> messages, Role role) {
        return IntStream.range(0, messages.size())
                .filter(i -> messages.get(i).role() == role)
                .max()
                .orElse(-1);
    }

    private static String sourceOf(Message result) {
        return result.name().isEmpty() ? "a tool" : result.name();
    }
}
