package dev.caravan.api.dialect;

import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.EventStream;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Holds an answer's start back until its first token, with the prompt's progress as comments meanwhile. Benches take a
 * stream's first event for the end of the prompt.
 */
public final class LateStart implements Consumer<GenerationEvent> {
    private final EventStream stream;
    private final Consumer<GenerationEvent> writer;
    private GenerationEvent.@Nullable Started held;
    private String model = "";

    public LateStart(EventStream stream, Consumer<GenerationEvent> writer) {
        this.stream = stream;
        this.writer = writer;
    }

    /** In a long silence, it lets the start go, and has {@code sendEvent} show that the answer is still coming. */
    public LateStart withHeartbeat(Runnable sendEvent) {
        stream.setHeartbeat(() -> {
            releaseStart();
            sendEvent.run();
        });
        return this;
    }

    @Override
    public void accept(GenerationEvent event) {
        // The heartbeat comes from another thread.
        synchronized (stream) {
            pass(event);
        }
    }

    private void releaseStart() {
        if (held != null) {
            writer.accept(held);
            held = null;
        }
    }

    private void pass(GenerationEvent event) {
        if (event instanceof GenerationEvent.Started started) {
            held = started;
            model = started.model().value();
            return;
        }
        if (event instanceof GenerationEvent.Progress) {
            StreamExtras.send(stream, model, event);
            return;
        }
        releaseStart();
        if (event instanceof GenerationEvent.Finished finished) {
            // Before the last event, at which clients stop reading.
            StreamExtras.sendStatistics(stream, finished);
        }
        writer.accept(event);
    }
}
