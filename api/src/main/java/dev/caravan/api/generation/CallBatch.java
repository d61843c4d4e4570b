package dev.caravan.api.generation;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.generation.GenerationEvent.ServerCall;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.tools.RunningCall;
import dev.caravan.api.tools.ServerTool;
import dev.caravan.api.tools.ToolResult;
import dev.caravan.shared.port.Subscription;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.Consumer;
import java.util.stream.Collectors;

/** Runs one round's calls side by side, and reports each result as it comes. */
final class CallBatch {
    private static final int MAX_CALLS = 16;

    /** Makes a result small enough for the model. */
    interface Shortener {
        String shorten(ToolCall call, ToolResult result);
    }

    private record Ended(ToolCall call, String server, ToolResult result) {}

    private final Consumer<GenerationEvent> sink;
    private final List<ToolCall> calls = new ArrayList<>();
    private final List<RunningCall> running = new ArrayList<>();
    private final BlockingQueue<Ended> ended = new LinkedBlockingQueue<>();

    private final Consumer<Attachment> onFile;

    CallBatch(Consumer<GenerationEvent> sink, Consumer<Attachment> onFile) {
        this.onFile = onFile;
        this.sink = sink;
    }

    void start(ToolCall call, ServerTool tool, Duration longest) {
        if (running.size() >= MAX_CALLS || !longest.isPositive()) {
            refuse(
                    call,
                    tool.server(),
                    longest.isPositive()
                            ? "At most %d calls run at once.".formatted(MAX_CALLS)
                            : "The time for tools has run out.");
            return;
        }
        announce(call, tool.server());
        RunningCall started = new RunningCall(tool, call.arguments(), longest);
        running.add(started);
        var _ = started.result().thenAccept(result -> ended.add(new Ended(call, tool.server(), result)));
    }

    void refuse(ToolCall call, String server, String cause) {
        announce(call, server);
        ended.add(new Ended(call, server, ToolResult.failure(cause)));
    }

    /** The results, in the order of the calls. */
    List<Message> finish(Shortener shortener, Cancellation cancellation) throws InterruptedException {
        Map<Integer, Message> results = new TreeMap<>();
        try (Subscription _ = cancellation.onCancel(this::cancel)) {
            for (int left = calls.size(); left > 0; left--) {
                Ended end = ended.take();
                String text = shortener.shorten(end.call(), end.result());
                end.result().attachments().forEach(onFile);
                results.put(
                        calls.indexOf(end.call()),
                        Message.toolResult(
                                end.call().id(),
                                end.call().name(),
                                text
                                        + end.result().attachments().stream()
                                                .map(Attachment::placeholder)
                                                .collect(Collectors.joining())));
                sink.accept(new ServerCall(
                        end.call(),
                        end.server(),
                        end.result().failed() ? ServerCall.Status.FAILED : ServerCall.Status.COMPLETED,
                        text));
            }
        } finally {
            cancel();
        }
        return List.copyOf(results.values());
    }

    private void announce(ToolCall call, String server) {
        calls.add(call);
        sink.accept(new ServerCall(call, server, ServerCall.Status.RUNNING, ""));
    }

    private void cancel() {
        running.forEach(RunningCall::cancel);
    }
}
