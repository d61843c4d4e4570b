package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.RunnerStatus;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.function.Consumer;

/** One instance's driver over all its restarts, with what can befall it and the way to it. */
final class FakeDriver {
    static final Duration STEP = Duration.ofMillis(10);

    /** How long after a crash the state shows it. */
    static final Duration NOTICE = Duration.ofMillis(500);

    static final Duration RESTART = Duration.ofSeconds(2);
    static final Duration LOAD = Duration.ofSeconds(10);
    static final String CRASH = "It was ended by signal 6.";

    private record Mishap(int afterEvents, Consumer<FakeDriver> action) {}

    final Instance instance;

    /** Every request that has reached it. */
    final List<TokenRequest> requests = new ArrayList<>();

    FakeModel model;
    Duration queueTime = STEP;
    /** What is left to read of a prompt that another node has sent. */
    int othersTokens;

    double secondsPerToken = 0.01;

    /** With more than one, as when guesses are right, a stream can end with events unread. */
    int eventsPerStep = 1;

    private final FakeClock clock;
    private final FakeCluster cluster;
    private final List<FakeStream> streams = new ArrayList<>();
    private final Queue<Mishap> mishaps = new ArrayDeque<>();
    private FakeEngine engine;
    private List<Integer> cached = List.of();
    private int port = 1000;
    private boolean dead;
    private boolean frozen;
    private boolean cutOff;

    FakeDriver(FakeClock clock, FakeCluster cluster, Instance instance, FakeModel model) {
        this.clock = clock;
        this.cluster = cluster;
        this.instance = instance;
        this.model = model;
    }

    /** Each call is for one more of the coming generations. It happens once that has sent so many events. */
    FakeDriver afterEvents(int count, Consumer<FakeDriver> action) {
        mishaps.add(new Mishap(count, action));
        return this;
    }

    /** As {@link #afterEvents}, counting tokens alone. */
    FakeDriver afterTokens(int count, Consumer<FakeDriver> action) {
        return afterEvents(2 + count, action);
    }

    void cache(String prompt) {
        cached = FakeModel.tokensOf(prompt);
    }

    void report(RunnerStatus status) {
        cluster.apply(new Event.RunnerChanged(instance.driver().orElseThrow().runner(), status));
    }

    void startLoading() {
        report(new RunnerStatus(RunnerStatus.Phase.LOADING, 0, null));
    }

    /** A new process, with a new port and an empty cache. */
    void becomeReady() {
        dead = false;
        frozen = false;
        cached = List.of();
        report(new RunnerStatus(RunnerStatus.Phase.READY, ++port, null));
    }

    /** Its calls fail at once, while the state still shows it ready. Its node then starts it again. */
    void crash() {
        dead = true;
        dropCalls();
        clock.after(NOTICE, () -> report(RunnerStatus.failed(CRASH, false)));
        clock.after(NOTICE.plus(RESTART), this::startLoading);
        clock.after(NOTICE.plus(RESTART).plus(LOAD), this::becomeReady);
    }

    /** A connection breaks, and the state never shows it. */
    void dropCalls() {
        failCalls(FakeEngine.unreachable());
    }

    void failCalls(CaravanException failure) {
        streams.forEach(stream -> stream.fail(failure));
    }

    /** It answers nothing, and nothing fails until the channel is closed. */
    void freeze() {
        frozen = true;
    }

    /** No path leads to it, though the state shows it ready. */
    void cutOff() {
        cutOff = true;
        closeChannel();
    }

    /** As when its path is lost. The next engine is another one. */
    void closeChannel() {
        if (engine != null) {
            engine.close();
            engine = null;
            dropCalls();
        }
    }

    boolean isDead() {
        return dead;
    }

    boolean isFrozen() {
        return frozen;
    }

    boolean isGenerating() {
        return streams.stream().anyMatch(FakeStream::isOpen);
    }

    FakeEngine engine() {
        if (cutOff) {
            throw new CaravanException(Failure.UNAVAILABLE, "self cannot reach the node that drives the model.");
        }
        engine = engine == null ? new FakeEngine(clock, this) : engine;
        return engine;
    }

    Forecast forecast(List<Integer> tokens) {
        int open = (int) streams.stream().filter(FakeStream::isOpen).count();
        return new Forecast(cachedPrefix(tokens), othersTokens, secondsPerToken, 0, open + (othersTokens > 0 ? 1 : 0));
    }

    private int cachedPrefix(List<Integer> tokens) {
        int length = 0;
        while (length < Math.min(cached.size(), tokens.size())
                && cached.get(length).equals(tokens.get(length))) {
            length++;
        }
        return length;
    }

    void take(TokenRequest request, FakeStream stream) {
        requests.add(request);
        streams.add(stream);
        int context = instance.options().contextLength();
        if (request.prompt().size() >= context) {
            stream.fail(new ContextExceededException(request.prompt().size(), context));
            return;
        }
        List<TokenEvent> events = model.eventsFor(request, cachedPrefix(request.prompt()), context);
        Mishap mishap = mishaps.poll();
        clock.after(queueTime, () -> step(stream, events, 0, mishap));
    }

    private void step(FakeStream stream, List<TokenEvent> events, int sent, Mishap mishap) {
        for (int at = sent; at < sent + eventsPerStep; at++) {
            if (stream.isOpen() && mishap != null && mishap.afterEvents == at) {
                mishap.action.accept(this);
            }
            if (frozen || !stream.isOpen()) {
                return;
            }
            stream.send(events.get(at));
        }
        clock.after(STEP, () -> step(stream, events, sent + eventsPerStep, mishap));
    }
}
