package dev.caravan.api.generation;

import com.google.protobuf.ByteString;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.prompt.PreparedChat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.Instance;
import java.time.Duration;
import java.util.AbstractList;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One generation. It keeps the prompt and the tokens sent, which is all that another driver needs to go on. */
final class GenerationRun implements Serving.Needs {
    private static final Duration POLL = Duration.ofSeconds(1);
    private static final Duration LONGEST_RUN = Duration.ofHours(6);

    /** An answer with no limit that has run this long is no reason for a longer context. */
    private static final int LONGEST_OPEN_ANSWER = 8192;

    private record Prepared(Instance instance, Prompts.Tokenized prompt, int opening, AnswerWriter writer, Echo echo) {}

    /** A request that was still queued after this long is not what ended its runner. */
    private static final Duration BLAMELESS_WAIT = Duration.ofSeconds(5);

    private final GenerationRequest request;
    private final Serving serving;
    private final WaitClock clock;
    private final Prompts prompts;
    private final Replicas replicas;
    private final Caller caller;
    private final ModelHold hold;
    private final LiveRequest live;
    private final Consumer<GenerationEvent> sink;
    private final List<Integer> answer = new ArrayList<>();
    private @Nullable Prepared prepared;
    private long admittedAt;
    private int blamelessLosses;
    private boolean refusedGrowth;

    /** Of the instance that had the request last. */
    private int lastContextLength;

    GenerationRun(
            GenerationRequest request,
            Serving serving,
            Prompts prompts,
            LiveRequests requests,
            Caller caller,
            ModelHold hold,
            LiveRequest live,
            Consumer<GenerationEvent> sink) {
        this.request = request;
        this.serving = serving;
        this.clock = serving.clock();
        this.prompts = prompts;
        this.replicas = new Replicas(requests);
        this.caller = caller;
        this.hold = hold;
        this.live = live;
        this.sink = sink;
    }

    void run() throws InterruptedException {
        try {
            Optional<GenerationEvent.Finished> end = serving.run(hold, this, this::attempt);
            while (end.isEmpty()) {
                live.phase = LiveRequest.Phase.LOADING;
                live.instance = null;
                refusedGrowth = !hold.reload(tokensSoFar() + 1);
                end = serving.run(hold, this, this::attempt);
            }
            sink.accept(end.get());
        } catch (CaravanException e) {
            if (!live.cancellation.isCancelled()) {
                throw e;
            }
            start();
            sink.accept(finish(GenerationEvent.Reason.CANCELLED, null));
        }
    }

    @Override
    public long progress() {
        return answer.size() + (long) blamelessLosses;
    }

    @Override
    public int contextLength() {
        return Math.min(lastContextLength, tokensSoFar() + 1);
    }

    private int tokensSoFar() {
        return (prepared == null ? 0 : prepared.prompt().tokens().size()) + answer.size();
    }

    /** Whether a model that was loaded on demand has too short a context, and can be given a longer one. */
    private boolean outgrows(Instance instance) {
        int maxTokens = request.options().maxTokens();
        return instance.automatic()
                && !refusedGrowth
                && tokensSoFar() >= instance.options().contextLength()
                && answer.size()
                        < (maxTokens == GenerationRequest.NO_LIMIT ? LONGEST_OPEN_ANSWER : Math.max(1, maxTokens))
                && tokensSoFar() < hold.contextOffered();
    }

    @Override
    public boolean areMetBy(Instance other) {
        if (prepared == null) {
            return true;
        }
        Instance first = prepared.instance();
        return other.model().fingerprint().equals(first.model().fingerprint())
                && other.options().contextLength() >= contextLength()
                && (prepared.prompt().media().isEmpty() || Objects.equals(projectorOf(other), projectorOf(first)))
                && Objects.equals(other.options().lora(), first.options().lora())
                && Objects.equals(
                        other.options().chatTemplate(), first.options().chatTemplate());
    }

    private static @Nullable String projectorOf(Instance instance) {
        ModelCard projector = instance.model().projector();
        return projector == null ? null : projector.fingerprint();
    }

    /** Empty if the model must be loaded again with a longer context. */
    private Optional<GenerationEvent.Finished> attempt(List<Serving.Target> targets) throws InterruptedException {
        Prepared ready = prepared == null ? prepare(targets.getFirst(), targets.size() > 1) : prepared;
        prepared = ready;
        live.instance = null;
        Serving.Target target = replicas.choose(
                targets.stream().filter(other -> areMetBy(other.instance())).toList(),
                tokenRequest(ready),
                ready.opening(),
                live);
        if (hold.limitsWait()) {
            hold.checkWait(Replicas.secondsToFirstToken(target, tokenRequest(ready)));
        }
        while (!outgrows(target.instance())) {
            Optional<GenerationEvent.Finished> end = stream(target, ready);
            if (end.isPresent()) {
                return end;
            }
            if (hasThoughtEnough(ready.writer())) {
                endThinking(target.engine(), ready);
            }
        }
        return Optional.empty();
    }

    private boolean hasThoughtEnough(AnswerWriter writer) {
        return answer.size() >= request.options().thinkingBudget() && writer.canEndThinking();
    }

    /** The closing marker joins the answer as if the model had written it, and the model goes on from there. */
    private void endThinking(Engine engine, Prepared ready) {
        List<Integer> marker = engine.tokenize(
                new Prompt(Objects.requireNonNull(ready.prompt().chat()).endOfThinking(), List.of(), false));
        List<byte[]> pieces = engine.pieces(marker);
        for (int i = 0; i < marker.size() && answer.size() < request.options().maxTokens(); i++) {
            add(
                    new TokenEvent.Token(
                            new TokenEvent.Candidate(marker.get(i), ByteString.copyFrom(pieces.get(i)), 0),
                            false,
                            List.of()),
                    ready.writer());
        }
    }

    private void add(TokenEvent.Token token, AnswerWriter writer) {
        answer.add(token.chosen().id());
        live.noteToken();
        writer.write(token);
    }

    /** Empty if it stopped because the thinking has used up its budget, or the answer its context. */
    private Optional<GenerationEvent.Finished> stream(Serving.Target target, Prepared ready)
            throws InterruptedException {
        live.instance = target.instance().id();
        lastContextLength = target.instance().options().contextLength();
        if (live.promptTokens >= lastContextLength) {
            // The driver would say the same, but only once it held all of them.
            throw new ContextExceededException(live.promptTokens, lastContextLength);
        }
        live.phase = LiveRequest.Phase.QUEUED;
        long queuedAt = clock.nanoTime();
        try (TokenStream stream = target.engine().generate(tokenRequest(ready));
                Subscription _ = live.cancellation.onCancel(stream::close)) {
            return read(stream, target.instance(), ready);
        } finally {
            if (live.phase == LiveRequest.Phase.QUEUED && clock.nanoTime() - queuedAt > BLAMELESS_WAIT.toNanos()) {
                blamelessLosses++;
            }
            live.phase = LiveRequest.Phase.RECOVERING;
        }
    }

    private TokenRequest tokenRequest(Prepared ready) {
        GenerationRequest.Options options = request.options();
        List<Integer> tokens = ready.prompt().tokens();
        // Many templates drop the reasoning since the last question when the next one comes.
        boolean asks = request.input() instanceof GenerationRequest.Chat chat
                && chat.conversation().messages().reversed().stream()
                        .map(Message::role)
                        .filter(role -> role != Role.SYSTEM)
                        .limit(1)
                        .anyMatch(Role.USER::equals);
        return new TokenRequest(
                live.id,
                tokens,
                List.copyOf(answer),
                options.maxTokens(),
                request.sampling().resolve(serving.samplingDefaults(live.model)),
                ready.prompt().grammar(),
                options.ignoreEos(),
                options.topLogprobs(),
                options.usePrefixCache(),
                ready.echo().unscored(),
                ready.prompt().media(),
                new Caching(
                        request.cacheScopeFor(caller),
                        Stream.of(ready.opening(), asks ? tokens.size() : 0)
                                .filter(length -> length > 0)
                                .toList()));
    }

    private Optional<GenerationEvent.Finished> read(TokenStream stream, Instance instance, Prepared ready)
            throws InterruptedException {
        AnswerWriter writer = ready.writer();
        Tally earlier = live.tally;
        Tally counted = Tally.NONE;
        while (writer.matchedStop().isEmpty()) {
            if (clock.nanoTime() - live.startedAt > LONGEST_RUN.toNanos()) {
                throw new ApiError(504, "timeout", "The request ran for longer than the limit of six hours.");
            }
            TokenEvent event = stream.next(POLL).orElse(null);
            if (!stream.tally().equals(counted)) {
                counted = stream.tally();
                live.tally = earlier.plus(counted);
            }
            switch (event) {
                case null -> hold.checkWait(0);
                case TokenEvent.Progress progress -> {
                    live.noteProgress(progress.processedTokens());
                    hold.noteAdmitted();
                    if (admittedAt == 0) {
                        live.cachedTokens = progress.cachedTokens();
                        live.departure = live.departure == null ? progress.departure() : live.departure;
                    }
                    start();
                    if (answer.isEmpty()) {
                        sink.accept(new GenerationEvent.Progress(progress.processedTokens(), progress.totalTokens()));
                    }
                }
                case TokenEvent.Token token -> {
                    if (!ready.echo().take(token)) {
                        add(token, writer);
                    }
                    if (hasThoughtEnough(writer)) {
                        return Optional.empty();
                    }
                }
                case TokenEvent.Finished end -> {
                    start();
                    if (end.reason() == TokenEvent.Reason.LENGTH && outgrows(instance)) {
                        return Optional.empty();
                    }
                    return Optional.of(finish(
                            end.reason() == TokenEvent.Reason.LENGTH
                                    ? GenerationEvent.Reason.LENGTH
                                    : GenerationEvent.Reason.STOP,
                            end));
                }
            }
        }
        return Optional.of(finish(GenerationEvent.Reason.STOP, null));
    }

    private void start() {
        if (admittedAt == 0) {
            admittedAt = clock.nanoTime();
            sink.accept(new GenerationEvent.Started(live.model, live.promptTokens, live.cachedTokens));
        }
    }

    private GenerationEvent.Finished finish(GenerationEvent.Reason reason, TokenEvent.@Nullable Finished end) {
        AnswerWriter writer = prepared == null ? new AnswerWriter(List.of(), null, false, sink) : prepared.writer();
        Optional.ofNullable(prepared).ifPresent(ready -> ready.echo().flush());
        writer.finish(reason != GenerationEvent.Reason.STOP);
        live.reasoningTokens = writer.reasoningTokens();
        double promptSeconds = (double) ((answer.isEmpty() ? clock.nanoTime() : live.firstTokenAt) - admittedAt) / 1e9;
        return new GenerationEvent.Finished(
                reason == GenerationEvent.Reason.STOP && writer.madeCalls()
                        ? (writer.brokeOffInACall() ? GenerationEvent.Reason.LENGTH : GenerationEvent.Reason.TOOL_CALLS)
                        : reason,
                writer.matchedStop().filter(request.options().stops()::contains).orElse(null),
                live.usage(),
                (live.promptTokens - live.cachedTokens) / Math.max(1e-6, promptSeconds),
                live.tokensPerSecond(),
                end == null ? 0 : end.peakMemoryBytes(),
                prepared == null ? List.of() : joined(prepared.prompt().tokens(), List.copyOf(answer)),
                live.departure,
                live.tally,
                reason == GenerationEvent.Reason.LENGTH
                        && answer.size() < request.options().maxTokens());
    }

    private Prepared prepare(Serving.Target target, boolean hasReplicas) {
        GenerationRequest.Options options = request.options();
        Prompts.Tokenized whole = prompts.of(target, request.input());
        Prompts.Tokenized prompt = request.mayBeCutFor(caller)
                        && whole.tokens().size() >= target.instance().options().contextLength()
                ? whole.cutToFit(new EngineRuler(serving, prompts, hold).contextLength(), options.maxTokens())
                : whole;
        PreparedChat chat = prompt.chat();
        live.promptTokens = prompt.tokens().size();
        return new Prepared(
                target.instance(),
                prompt,
                request.input() instanceof GenerationRequest.Chat asked
                                && options.usePrefixCache()
                                && (hasReplicas
                                        || needsCheckpoints(target.instance().model()))
                        ? prompts.openingOf(target, asked.conversation(), prompt.tokens())
                        : 0,
                new AnswerWriter(
                        options.stops(),
                        chat == null || options.ignoreEos() ? List.of() : chat.stops(),
                        chat == null ? null : chat.parser(options.streamArguments()),
                        options.topLogprobs() != TokenRequest.NO_LOGPROBS,
                        sink),
                new Echo(request, prompt.tokens(), target.engine(), sink));
    }

    /** A view, since a prompt is long and few callers look at it. */
    private static List<Integer> joined(List<Integer> prompt, List<Integer> answer) {
        return new AbstractList<>() {
            @Override
            public Integer get(int index) {
                return index < prompt.size() ? prompt.get(index) : answer.get(index - prompt.size());
            }

            @Override
            public int size() {
                return prompt.size() + answer.size();
            }
        };
    }

    private static boolean needsCheckpoints(ModelCard model) {
        return model.costs().layers().stream()
                .anyMatch(layer -> layer.slidingWindow() > 0 || layer.stateBytesPerSequence() > 0);
    }
}
