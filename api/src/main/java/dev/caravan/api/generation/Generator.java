package dev.caravan.api.generation;

import dev.caravan.api.budget.ContextBudget;
import dev.caravan.api.budget.Excerpts;
import dev.caravan.api.budget.Ruler;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Json;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.api.tools.ClusterTools;
import dev.caravan.api.tools.ServerTool;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.id.ModelId;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Runs requests of the internal type. Calls block until the finish has been passed on, or throw. */
public final class Generator {
    private final Serving serving;
    private final LiveRequests requests;
    private final ClusterTools tools;
    private final ExpiringStore longResults;

    public Generator(Serving serving, LiveRequests requests, ClusterTools tools, ExpiringStore longResults) {
        this.tools = tools;
        this.longResults = longResults;
        this.serving = serving;
        this.requests = requests;
    }

    public void generate(GenerationRequest request, Caller caller, Consumer<GenerationEvent> sink)
            throws InterruptedException {
        try (ModelHold hold = serving.hold(request.model(), caller)) {
            generate(request, caller, hold, sink);
        }
    }

    private void generate(GenerationRequest request, Caller caller, ModelHold hold, Consumer<GenerationEvent> sink)
            throws InterruptedException {
        ModelId model = hold.model();
        LiveRequest live = requests.add(caller, model, serving.clock());
        try {
            run(request, caller, hold, live, event -> {
                if (event instanceof GenerationEvent.Finished end) {
                    live.ending = end.reason();
                }
                sink.accept(event);
            });
        } finally {
            requests.remove(live);
            caller.logNote()
                    .accept(" model=%s prompt_tokens=%d cached_tokens=%d generated_tokens=%d%s"
                            .formatted(
                                    Json.of(model.value()),
                                    live.usage().promptTokens(),
                                    live.usage().cachedTokens(),
                                    live.usage().answerTokens(),
                                    Optional.ofNullable(live.departure)
                                            .map(departure -> " departed_at=" + departure.token())
                                            .orElse("")));
        }
    }

    private void run(
            GenerationRequest request, Caller caller, ModelHold hold, LiveRequest live, Consumer<GenerationEvent> sink)
            throws InterruptedException {
        Prompts prompts = serving.newPrompts(caller, request.cacheScopeFor(caller));
        ToolLoop.Round round =
                (one, events) -> new GenerationRun(one, serving, prompts, requests, caller, hold, live, events).run();
        if (!(request.input() instanceof GenerationRequest.Chat given)) {
            round.run(request, sink);
            return;
        }
        given.tools().checkVerdicts(caller);
        MediaFiles files = serving.filesOf(caller);
        GenerationRequest.Chat chat = new GenerationRequest.Chat(
                files.withDocumentsRead(given.conversation()), given.tools(), given.truncate());
        Ruler ruler = new EngineRuler(serving, prompts, hold);
        Excerpts excerpts = new Excerpts(ruler, chat.tools().enabled() ? longResults : null);
        ContextBudget budget = new ContextBudget(ruler, excerpts);
        if (chat.tools().enabled()) {
            Map<String, ServerTool> chosen =
                    chat.tools().choose(tools.byName(), chat.conversation().tools(), caller);
            new ToolLoop(
                            request,
                            chat,
                            chosen,
                            tools.approvals(),
                            excerpts,
                            budget,
                            live,
                            caller.key().id(),
                            sink)
                    .run(round);
        } else {
            int maxTokens = request.options().maxTokens();
            Conversation shown = chat.conversation();
            if (chat.truncate() || (request.mayBeCutFor(caller) && overflows(shown, ruler))) {
                shown = budget.fit(shown, maxTokens);
            } else if (!shown.attachments().isEmpty() && !caller.fallsBackWhenTooLong() && overflows(shown, ruler)) {
                shown = files.withoutFilesPastTheContext(given.conversation(), ruler);
            }
            round.run(request.forRound(shown, maxTokens, 0), sink);
        }
    }

    private static boolean overflows(Conversation conversation, Ruler ruler) {
        return ruler.tokensIn(conversation) >= ruler.contextLength();
    }

    /** The values that a request's tokens are drawn with. */
    public Sampling samplingOf(GenerationRequest request) {
        return request.sampling().resolve(serving.samplingDefaults(request.model()));
    }

    public int countTokens(String model, Caller caller, Conversation conversation) throws InterruptedException {
        return serving.countTokens(model, caller, conversation);
    }

    /** Runs several at once. The sink gets each event with its request's index, one at a time. */
    public void generateAll(List<GenerationRequest> batch, Caller caller, BiConsumer<Integer, GenerationEvent> sink)
            throws InterruptedException {
        if (batch.size() == 1) {
            generate(batch.getFirst(), caller, event -> sink.accept(0, event));
            return;
        }
        AtomicReference<@Nullable Throwable> failure = new AtomicReference<>();
        try (ExecutorService threads = Executors.newVirtualThreadPerTaskExecutor()) {
            IntStream.range(0, batch.size())
                    .forEach(index -> threads.execute(() -> {
                        try {
                            generate(batch.get(index), caller, event -> {
                                synchronized (failure) {
                                    if (failure.get() == null) {
                                        sink.accept(index, event);
                                    }
                                }
                            });
                        } catch (InterruptedException | RuntimeException e) {
                            failure.compareAndSet(null, e);
                            caller.cancellation().cancel();
                        }
                    }));
        }
        Throwable first = failure.get();
        if (first != null) {
            throw ApiError.from(first);
        }
    }
}
