package dev.caravan.api.generation;

import com.google.protobuf.ByteString;
import dev.caravan.api.budget.ContextBudget;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.grammar.Grammars;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.api.prompt.PreparedChat;
import dev.caravan.api.prompt.PromptText;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.port.Engine;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Turns one request's inputs into tokens. It keeps the last conversation's, since a round is measured before it runs. */
public final class Prompts {
    private static final int KEPT_AT_START = 4;
    private static final String ANSWER = "CaravanEarlierAnswer";
    /** It starts as no real question does. */
    private static final String OTHER_QUESTION = "\uE000";

    /** {@code chat} is null for anything but a conversation. */
    public record Tokenized(
            List<Integer> tokens,
            List<ByteString> media,
            @Nullable Grammar grammar,
            @Nullable PreparedChat chat) {
        /** As in Ollama, a prompt that is too long keeps its first few tokens and its end. */
        Tokenized cutToFit(int contextLength, int maxAnswerTokens) {
            if (tokens.size() < contextLength) {
                return this;
            }
            List<Integer> start = tokens.stream()
                    .limit(KEPT_AT_START)
                    .takeWhile(token -> !MediaTokens.isMedia(token))
                    .toList();
            Stream<Integer> end = tokens.stream()
                    .skip(tokens.size() - ContextBudget.roomForPrompt(contextLength, maxAnswerTokens) + start.size())
                    .dropWhile(token -> MediaTokens.isMedia(token) && MediaTokens.continuesRun(token));
            return new Tokenized(Stream.concat(start.stream(), end).toList(), media, grammar, chat);
        }
    }

    private record Kept(Conversation conversation, InstanceId instance, Tokenized tokenized) {}

    private final Function<Serving.Target, ChatFormat> formats;
    private final MediaFiles files;
    private final @Nullable CacheScope scope;
    private @Nullable Kept last;

    Prompts(Function<Serving.Target, ChatFormat> formats, MediaFiles files, @Nullable CacheScope scope) {
        this.scope = scope;
        this.formats = formats;
        this.files = files;
    }

    public Tokenized of(Serving.Target target, Conversation conversation) {
        if (last == null || !last.instance.equals(target.instance().id()) || !last.conversation.equals(conversation)) {
            last = new Kept(
                    conversation,
                    target.instance().id(),
                    tokenize(target, conversation, UnaryOperator.identity(), List.of()));
        }
        return last.tokenized;
    }

    Tokenized of(Serving.Target target, GenerationRequest.Input input) {
        Engine engine = target.engine();
        return switch (input) {
            case GenerationRequest.Tokens tokens -> plain(tokens.ids(), tokens.format());
            case GenerationRequest.Raw raw -> plain(tokensOf(engine, Prompt.of(raw.text())), raw.format());
            case GenerationRequest.Infill gap ->
                plain(tokensOf(engine, infill(engine.vocabulary(), gap)), gap.format());
            case GenerationRequest.Chat chat -> of(target, chat.conversation());
            case GenerationRequest.Continuation more -> continuation(target, more);
        };
    }

    /** How many of a conversation's tokens any other with the same system prompt and tools starts with. */
    int openingOf(Serving.Target target, Conversation conversation, List<Integer> tokens) {
        List<Message> opening = conversation.messages().stream()
                .takeWhile(message -> message.role() == Role.SYSTEM)
                .toList();
        if (opening.isEmpty() && conversation.tools().isEmpty()) {
            return 0;
        }
        Conversation another = conversation
                .withMessages(Stream.concat(opening.stream(), Stream.of(Message.user(OTHER_QUESTION)))
                        .toList())
                .withTools(conversation.tools(), ToolChoice.AUTO)
                .withFormat(ResponseFormat.TEXT);
        List<Integer> others =
                tokenize(target, another, UnaryOperator.identity(), List.of()).tokens();
        int common = 0;
        while (common < Math.min(tokens.size(), others.size())
                && tokens.get(common).equals(others.get(common))) {
            common++;
        }
        return common;
    }

    /** The earlier tokens end inside an answer, so what follows them is what the template writes after one. */
    private Tokenized continuation(Serving.Target target, GenerationRequest.Continuation more) {
        Conversation asked = more.conversation();
        List<Message> messages = Stream.concat(
                        Stream.of(Message.user("?"), Message.assistant(ANSWER)), asked.messages().stream())
                .toList();
        return tokenize(
                target,
                asked.withMessages(messages),
                prompt -> prompt.slice(
                        prompt.text().indexOf(ANSWER) + ANSWER.length(),
                        prompt.text().length()),
                more.earlier());
    }

    private Tokenized tokenize(
            Serving.Target target, Conversation conversation, UnaryOperator<Prompt> cut, List<Integer> before) {
        Conversation shown = files.shownTo(target.instance().model(), conversation);
        PreparedChat chat = formats.apply(target).prepare(shown);
        Prompt prompt = files.placeIn(cut.apply(chat.prompt()), conversation);
        List<Integer> tokens;
        try {
            tokens = tokensOf(target.engine(), prompt);
        } catch (CaravanException e) {
            if (e.failure() != Failure.INVALID_REQUEST
                    || !files.findUnreadable(shown, file -> tokensOf(target.engine(), file))) {
                throw e;
            }
            return tokenize(target, conversation, cut, before);
        }
        return new Tokenized(
                before.isEmpty()
                        ? tokens
                        : Stream.concat(before.stream(), tokens.stream()).toList(),
                prompt.media().stream().map(Prompt.Media::file).distinct().toList(),
                chat.grammar(),
                chat);
    }

    private List<Integer> tokensOf(Engine engine, Prompt prompt) {
        return scope == null ? engine.tokenize(prompt) : engine.tokenize(prompt, scope);
    }

    private static Tokenized plain(List<Integer> tokens, ResponseFormat format) {
        return new Tokenized(tokens, List.of(), Grammars.of(format), null);
    }

    private static Prompt infill(Vocabulary vocabulary, GenerationRequest.Infill gap) {
        String template = vocabulary.chatTemplates().get(Vocabulary.INFILL);
        if (template == null) {
            throw ApiError.invalid(
                    "suffix needs fill-in-the-middle tokens, which this model's vocabulary does not have.", "suffix");
        }
        return PromptText.fill(template, Map.of("prefix", gap.prefix(), "suffix", gap.suffix()), false);
    }
}
