package dev.caravan.api.generation;

import dev.caravan.api.budget.ContextBudget;
import dev.caravan.api.budget.Excerpts;
import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.generation.GenerationEvent.ServerCall;
import dev.caravan.api.tools.Approvals;
import dev.caravan.api.tools.ServerTool;
import dev.caravan.api.tools.ToolCaller;
import dev.caravan.api.tools.ToolResult;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** One request with the cluster's tools: the model calls, the tools answer, and so on until the model does. */
final class ToolLoop {
    /** One generation. */
    interface Round {
        void run(GenerationRequest request, Consumer<GenerationEvent> sink) throws InterruptedException;
    }

    private final GenerationRequest request;
    private final Conversation asked;
    private final ToolOptions options;
    private final Map<String, ServerTool> tools;
    private final Approvals approvals;
    private final List<Attachment> attachments;
    private final Excerpts excerpts;
    private final ContextBudget budget;
    private final LiveRequest live;
    private final String keyId;
    private final RoundRelay relay;
    private final List<Message> messages;
    private final Instant deadline;
    private volatile int tokensForEachResult;

    ToolLoop(
            GenerationRequest request,
            GenerationRequest.Chat chat,
            Map<String, ServerTool> chosen,
            Approvals approvals,
            Excerpts excerpts,
            ContextBudget budget,
            LiveRequest live,
            String keyId,
            Consumer<GenerationEvent> sink) {
        this.request = request;
        this.asked = chat.conversation();
        this.options = chat.tools();
        this.tools = new LinkedHashMap<>(chosen);
        this.excerpts = excerpts;
        this.approvals = approvals;
        this.attachments = new ArrayList<>(asked.attachments());
        this.budget = budget;
        this.live = live;
        this.keyId = keyId;
        this.relay = new RoundRelay(live.model, tools::containsKey, sink);
        this.messages = new ArrayList<>(asked.messages());
        this.deadline = Instant.now().plus(options.maxTime());
        if (asked.tools().stream().noneMatch(tool -> tool.name().equals(Excerpts.READ_MORE))) {
            tools.put(Excerpts.READ_MORE, excerpts.readMore(() -> tokensForEachResult));
        }
    }

    void run(Round round) throws InterruptedException {
        int rounds = resumePausedTurn() ? 1 : 0;
        for (; ; rounds++) {
            Transcript answer = new Transcript();
            round.run(nextRequest(rounds), answer.andThen(relay::relay));
            Optional<GenerationEvent.Reason> ending = actOn(answer);
            if (ending.isPresent()) {
                GenerationEvent.Finished last = answer.finished();
                relay.send(new GenerationEvent.Finished(
                        ending.get(),
                        last.stopString(),
                        live.usage(),
                        last.promptRate(),
                        last.generationRate(),
                        last.peakMemoryBytes(),
                        last.tokens(),
                        last.departure(),
                        last.tally(),
                        last.filledContext()));
                return;
            }
            if (!answer.text().isBlank()) {
                relay.send(new GenerationEvent.Text("\n\n"));
            }
            live.nextRound();
        }
    }

    /** Runs a round's calls, and says why the answer ends here, if it does. */
    private Optional<GenerationEvent.Reason> actOn(Transcript answer) throws InterruptedException {
        if (answer.finished().reason() != GenerationEvent.Reason.TOOL_CALLS) {
            return Optional.of(answer.finished().reason());
        }
        messages.add(Message.assistant(answer.text(), answer.reasoning(), answer.calls()));
        CallBatch batch = newBatch(answer.calls().size());
        List<ServerCall> waiting = new ArrayList<>();
        for (ToolCall call : answer.calls()) {
            ServerTool tool = tools.get(call.name());
            if (tool != null && tool.autoApproved()) {
                batch.start(call, forCaller(tool), timeLeft());
            } else if (tool != null) {
                waiting.add(new ServerCall(call, tool.server(), ServerCall.Status.AWAITING_APPROVAL, ""));
            }
        }
        messages.addAll(batch.finish(this::shorten, live.cancellation));
        if (live.cancellation.isCancelled()) {
            return Optional.of(GenerationEvent.Reason.CANCELLED);
        }
        waiting.forEach(relay::send);
        if (relay.hasClientCalls() || !waiting.isEmpty()) {
            return Optional.of(
                    relay.hasClientCalls() ? GenerationEvent.Reason.TOOL_CALLS : GenerationEvent.Reason.PAUSED);
        }
        return tokensLeft() > 0 ? Optional.empty() : Optional.of(GenerationEvent.Reason.LENGTH);
    }

    /** Settles the open calls of the last assistant turn. No answer counts as a no. Returns whether it had any. */
    private boolean resumePausedTurn() throws InterruptedException {
        PausedTurn paused = PausedTurn.in(messages, options.verdicts().keySet());
        List<ToolCall> open = paused.openCalls().stream()
                .filter(call ->
                        tools.containsKey(call.name()) || options.verdicts().containsKey(call.id()))
                .toList();
        if (open.isEmpty()) {
            return false;
        }
        CallBatch batch = newBatch(open.size());
        for (ToolCall call : open) {
            ServerTool tool = tools.get(call.name());
            ToolOptions.Verdict verdict =
                    options.verdicts().getOrDefault(call.id(), new ToolOptions.Verdict(false, ""));
            if (tool == null) {
                batch.refuse(call, ServerTool.BUILT_IN, "The tool %s is not available.".formatted(call.name()));
            } else if (verdict.approved()) {
                batch.start(call, approvals.once(call, forCaller(tool)), timeLeft());
            } else {
                batch.refuse(call, tool.server(), ("The user refused this call. " + verdict.reason()).strip());
            }
        }
        messages.addAll(paused.resultsAt(), batch.finish(this::shorten, live.cancellation));
        return true;
    }

    private ServerTool forCaller(ServerTool tool) {
        return tool.calledBy(new ToolCaller(keyId, tokensForEachResult));
    }

    private CallBatch newBatch(int calls) {
        live.phase = LiveRequest.Phase.TOOLS;
        tokensForEachResult = budget.tokensForEachOf(calls);
        return new CallBatch(relay::send, attachments::add);
    }

    private String shorten(ToolCall call, ToolResult result) {
        return call.name().equals(Excerpts.READ_MORE) || live.cancellation.isCancelled()
                ? result.text()
                : excerpts.fit(
                        result.text(),
                        result.source().isEmpty() ? call.name() + " " + call.arguments() : result.source(),
                        ContextBudget.questionIn(messages) + " " + call.arguments(),
                        tokensForEachResult);
    }

    /** Past a cap, the model may call no tool, and so must answer. Every round shows the same tools, for the prefix cache. */
    private GenerationRequest nextRequest(int rounds) {
        boolean capped =
                rounds >= options.maxRounds() || (rounds > 0 && !timeLeft().isPositive());
        ToolChoice choice = capped || asked.toolChoice() instanceof ToolChoice.None
                ? ToolChoice.NONE
                : rounds == 0
                        ? asked.toolChoice()
                        : asked.toolChoice() instanceof ToolChoice.Among among
                                ? new ToolChoice.Among(among.names(), false)
                                : ToolChoice.AUTO;
        List<Tool> all = Stream.concat(
                        asked.tools().stream(), tools.values().stream().map(ServerTool::definition))
                .toList();
        Conversation conversation = asked.withMessages(messages)
                .withAttachments(attachments)
                .withTools(all, choice instanceof ToolChoice.Required ? requiringAllButReadMore(all) : choice);
        return request.forRound(budget.fit(conversation, tokensLeft()), tokensLeft(), rounds);
    }

    /** A model that must call something should not get away with a call that has nothing to open. */
    private ToolChoice requiringAllButReadMore(List<Tool> all) {
        return new ToolChoice.Among(
                all.stream()
                        .map(Tool::name)
                        .filter(name -> !name.equals(Excerpts.READ_MORE) || !tools.containsKey(name))
                        .collect(Collectors.toSet()),
                true);
    }

    private int tokensLeft() {
        int limit = request.options().maxTokens();
        return limit == GenerationRequest.NO_LIMIT
                ? limit
                : limit - live.usage().answerTokens();
    }

    private Duration timeLeft() {
        return Duration.between(Instant.now(), deadline);
    }
}
