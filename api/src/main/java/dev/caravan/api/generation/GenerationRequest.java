package dev.caravan.api.generation;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.http.Field;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.TokenRequest;
import java.util.List;
import java.util.Map;

/** The one request type that every dialect is translated to. The model is as the client named it, or empty. */
public record GenerationRequest(String model, Input input, SamplingOptions sampling, Options options) {
    public static final int NO_LIMIT = Integer.MAX_VALUE;

    private static final int MAX_STOPS = 64;
    private static final int MAX_LOGPROBS = 20;

    /** What the model is given. */
    public sealed interface Input {}

    /** A conversation, for the model's template. With {@code truncate}, one that is too long is cut to fit. */
    public record Chat(Conversation conversation, ToolOptions tools, boolean truncate) implements Input {
        /** Reads the tool loop's options and {@code truncation} from the body, since every dialect takes those. */
        public static Chat read(Field body, Conversation conversation) {
            String truncation = body.at("truncation").word("disabled");
            if (!List.of("auto", "disabled").contains(truncation)) {
                throw body.at("truncation").invalid("must be auto or disabled");
            }
            return new Chat(conversation, ToolOptions.read(body), truncation.equals("auto"));
        }

        public Chat withVerdicts(Map<String, ToolOptions.Verdict> verdicts) {
            return new Chat(conversation, tools.withVerdicts(verdicts), truncate);
        }
    }

    /** Text to continue as it is. */
    public record Raw(String text, ResponseFormat format) implements Input {}

    /** A gap to fill between two texts. */
    public record Infill(String prefix, String suffix, ResponseFormat format) implements Input {}

    /** More turns, after the tokens of an earlier exchange. */
    public record Continuation(List<Integer> earlier, Conversation conversation) implements Input {}

    /** Tokens to continue. */
    public record Tokens(List<Integer> ids, ResponseFormat format) implements Input {}

    /**
     * How an answer is made and ended.
     *
     * @param streamArguments whether a call may begin before it is known to be whole and valid
     * @param thinkingBudget thinking is closed after so many tokens
     * @param echo the prompt is sent before the answer, and scored as that is
     * @param cacheSalt it shares a cache only with its key's requests that give the same; empty for none
     * @param cutsOverflow a prompt that does not fit at all is cut, and not refused
     */
    public record Options(
            int maxTokens,
            List<String> stops,
            int topLogprobs,
            boolean streamArguments,
            boolean ignoreEos,
            boolean usePrefixCache,
            int thinkingBudget,
            boolean echo,
            String cacheSalt,
            boolean cutsOverflow) {
        public Options(
                int maxTokens,
                List<String> stops,
                int topLogprobs,
                boolean streamArguments,
                boolean ignoreEos,
                boolean usePrefixCache,
                int thinkingBudget,
                boolean echo,
                String cacheSalt) {
            this(
                    maxTokens,
                    stops,
                    topLogprobs,
                    streamArguments,
                    ignoreEos,
                    usePrefixCache,
                    thinkingBudget,
                    echo,
                    cacheSalt,
                    false);
        }

        public Options(
                int maxTokens,
                List<String> stops,
                int topLogprobs,
                boolean streamArguments,
                boolean ignoreEos,
                boolean usePrefixCache,
                int thinkingBudget,
                boolean echo) {
            this(maxTokens, stops, topLogprobs, streamArguments, ignoreEos, usePrefixCache, thinkingBudget, echo, "");
        }

        public Options(
                int maxTokens,
                List<String> stops,
                int topLogprobs,
                boolean streamArguments,
                boolean ignoreEos,
                boolean usePrefixCache) {
            this(maxTokens, stops, topLogprobs, streamArguments, ignoreEos, usePrefixCache, NO_LIMIT, false);
        }

        public Options withEcho(boolean wanted) {
            return with(maxTokens, thinkingBudget, wanted, cutsOverflow);
        }

        public Options cuttingOverflow(boolean wanted) {
            return with(maxTokens, thinkingBudget, echo, wanted);
        }

        /** For models that think whatever their template is told. */
        public Options withoutThinking() {
            return with(maxTokens, 0, echo, cutsOverflow);
        }

        Options withMaxTokens(int limit) {
            return with(limit, thinkingBudget, echo, cutsOverflow);
        }

        private Options with(int limit, int budget, boolean echoes, boolean cuts) {
            return new Options(
                    limit,
                    stops,
                    topLogprobs,
                    streamArguments,
                    ignoreEos,
                    usePrefixCache,
                    budget,
                    echoes,
                    cacheSalt,
                    cuts);
        }

        /** Reads {@code ignore_eos}, the thinking budget and the prefix cache's options from the body, since every dialect takes those. */
        public static Options read(Field body, int maxTokens, Field stop, int topLogprobs, boolean streamArguments) {
            List<String> stops = stop.oneOrMany().stream().map(Field::text).toList();
            if (stops.size() > MAX_STOPS) {
                throw stop.invalid("may hold at most %d strings".formatted(MAX_STOPS));
            }
            int budget = new Field(body.json().at("/thinking/budget_tokens"), "thinking.budget_tokens")
                    .or(body.at("thinking_budget_tokens"))
                    .integer(-1, NO_LIMIT, -1);
            return new Options(
                    maxTokens,
                    stops,
                    topLogprobs,
                    streamArguments,
                    body.at("ignore_eos").flag(false),
                    body.at("use_prefix_cache").or(body.at("cache_prompt")).flag(true),
                    budget < 0 ? NO_LIMIT : budget,
                    false,
                    body.at("cache_salt").text(""));
        }

        public static int logprobs(boolean wanted, Field alternatives) {
            int count = alternatives.integer(0, MAX_LOGPROBS, 0);
            return wanted || count > 0 ? count : TokenRequest.NO_LOGPROBS;
        }
    }

    /** A fallback for long prompts reads the whole, so it comes first. */
    boolean mayBeCutFor(Caller caller) {
        return options.cutsOverflow() && !caller.fallsBackWhenTooLong();
    }

    CacheScope cacheScopeFor(Caller caller) {
        return caller.key().cacheScope().salted(options.cacheSalt());
    }

    /** One plain generation for a chat. Each round has a seed of its own, or it would draw the same noise again. */
    GenerationRequest forRound(Conversation conversation, int maxTokens, int round) {
        return new GenerationRequest(
                model,
                new Chat(conversation, ToolOptions.OFF, false),
                sampling.forChoice(round << Short.SIZE),
                options.withMaxTokens(maxTokens));
    }

    public GenerationRequest forChoice(int index) {
        return new GenerationRequest(model, input, sampling.forChoice(index), options);
    }
}
