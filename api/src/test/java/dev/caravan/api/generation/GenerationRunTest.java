package dev.caravan.api.generation;

import static dev.caravan.api.generation.FakeModel.tokensOf;
import static dev.caravan.api.generation.FakeNode.ANSWER;
import static dev.caravan.api.generation.FakeNode.MODEL;
import static dev.caravan.api.generation.FakeNode.OPTIONS;
import static dev.caravan.api.generation.FakeNode.assertFails;
import static dev.caravan.api.generation.FakeNode.card;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.generation.GenerationEvent.Reason;
import dev.caravan.api.generation.GenerationEvent.Usage;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.output.AnswerParserTest;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.ModelSettings;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Future;
import java.util.function.Consumer;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class GenerationRunTest {
    private static final String PROMPT = "Count. ".repeat(20);
    private static final String CALL =
            "<tool_call>\n{\"name\": \"book\", \"arguments\": {\"guests\": 2}}\n</tool_call>";
    private static final Conversation WITH_TOOLS = Conversation.of(List.of(Message.user("Hi")))
            .withTools(List.of(new Tool("book", "", AnswerParserTest.SCHEMA)), ToolChoice.AUTO);

    private final FakeNode node = new FakeNode();
    private final FakeClock clock = node.clock;
    private final Caller caller = FakeNode.caller(true);
    private final List<GenerationEvent> events = new ArrayList<>();

    /** The fields are those of a request's body, as names and values. */
    static GenerationRequest request(GenerationRequest.Input input, Object... fields) {
        Field body = new Field(Json.object(fields), "");
        return new GenerationRequest(
                "model",
                input,
                SamplingOptions.read(body),
                GenerationRequest.Options.read(
                                body,
                                body.at("max_tokens").integer(1, 4096, 4096),
                                body.at("stop"),
                                GenerationRequest.Options.logprobs(
                                        body.at("logprobs").flag(false), body.at("top_logprobs")),
                                true)
                        .withEcho(body.at("echo").flag(false)));
    }

    private Transcript run(GenerationRequest request) throws InterruptedException {
        Transcript transcript = new Transcript();
        node.generator.generate(request, caller, transcript.andThen(events::add));
        return transcript;
    }

    private Transcript complete(Object... fields) throws InterruptedException {
        return run(request(new GenerationRequest.Raw(PROMPT, ResponseFormat.TEXT), fields));
    }

    private Transcript chat(Conversation conversation, Object... fields) throws InterruptedException {
        return run(request(new GenerationRequest.Chat(conversation, ToolOptions.OFF, false), fields));
    }

    private FakeDriver saying(String... answers) {
        FakeDriver driver = node.ready("a");
        driver.model = new FakeModel(List.of(answers));
        return driver;
    }

    private static List<Integer> resumedLengths(FakeDriver driver) {
        return driver.requests.stream().map(sent -> sent.resumed().size()).toList();
    }

    private String phase() {
        return node.requests.list().path(0).path("phase").asText();
    }

    @AfterEach
    void noRequestIsStillListed() {
        assertThat(node.requests.count()).isZero();
    }

    @Test
    void anAnswerStartsShowsItsProgressAndEndsWithItsUsageAndRates() throws Exception {
        node.ready("a").cache(PROMPT.substring(0, 40));

        Transcript answer = complete();

        assertThat(answer.text()).isEqualTo(ANSWER);
        GenerationEvent.Finished end = answer.finished();
        assertThat(events)
                .startsWith(
                        new GenerationEvent.Started(MODEL.id(), 140, 40),
                        new GenerationEvent.Progress(40, 140),
                        new GenerationEvent.Progress(140, 140))
                .endsWith(end);
        assertThat(end.reason()).isEqualTo(Reason.STOP);
        assertThat(node.counted).containsExactly(end.usage()).containsExactly(new Usage(140, 40, 16, 0));
        assertThat(end.tokens()).isEqualTo(tokensOf(PROMPT + ANSWER));
        assertThat(end.peakMemoryBytes()).isEqualTo(FakeModel.PEAK_MEMORY_BYTES);
        // 100 new tokens in two steps. After the first token, 15 more and the end token take a step each.
        assertThat(end.promptRate()).isCloseTo(100 / 0.02, within(1e-6));
        assertThat(end.generationRate()).isCloseTo(15 / 0.16, within(1e-6));
    }

    @Test
    void aRequestsSamplingWinsOverTheModelsSettings() throws Exception {
        FakeDriver driver = node.ready("a");
        node.cluster.apply(new Event.SettingsChanged(
                MODEL.id(), new ModelSettings(List.of(), Map.of("temperature", 0.25, "top_k", 7.0))));

        complete("temperature", 0.5);

        assertThat(driver.requests.getFirst().sampling().temperature()).isEqualTo(0.5f);
        assertThat(driver.requests.getFirst().sampling().topK()).isEqualTo(7);
    }

    @Test
    void statusFollowsARequestFromTheLoadThroughALoss() throws Exception {
        List<String> phases = new ArrayList<>();
        Consumer<FakeDriver> look = _ -> phases.add(phase());
        FakeDriver driver = node.loading("a").afterTokens(3, look.andThen(FakeDriver::crash));
        driver.afterEvents(0, look.andThen(FakeDriver::dropCalls)).afterEvents(1, look);
        clock.after(ofSeconds(1), () -> look.andThen(FakeDriver::becomeReady).accept(driver));
        clock.after(ofSeconds(5), () -> look.accept(driver));

        complete();

        assertThat(phases).containsExactly("loading", "generating", "recovering", "queued", "prompt");
    }

    @ParameterizedTest
    @CsvSource({"63, a", "65, b"})
    void aRequestQueuesBehindAnotherOnlyForALongCachedPrefix(int cachedOnBusy, String chosen) throws Exception {
        FakeDriver idle = node.loading("a");
        FakeDriver busy = node.ready("b");
        Future<Transcript> other = clock.start(this::complete);
        clock.sleep(FakeDriver.STEP);
        idle.becomeReady();
        busy.cache(PROMPT.substring(0, cachedOnBusy));

        complete();
        clock.join(other);

        assertThat(idle.requests).hasSize(chosen.equals("a") ? 1 : 0);
        assertThat(busy.requests).hasSize(chosen.equals("a") ? 1 : 2);
    }

    @ParameterizedTest
    @CsvSource({"0, 0.01, a", "500, 0.01, b", "500, 0.1, a"})
    void aRequestGoesWhereItsFirstTokenWillComeSoonest(int aheadOnCached, double secondsPerTokenOnOther, String chosen)
            throws Exception {
        FakeDriver cached = node.ready("a");
        FakeDriver other = node.ready("b");
        cached.cache(PROMPT.substring(0, 100));
        cached.othersTokens = aheadOnCached;
        other.secondsPerToken = secondsPerTokenOnOther;

        complete();

        assertThat((chosen.equals("a") ? cached : other).requests).hasSize(1);
    }

    @Test
    void anIdleReplicaReadsTheSystemPromptThatKeepsRequestsOnABusyOne() throws Exception {
        String system = "Be brief. ".repeat(100);
        String opening = "<|im_start|>system\n" + system + "<|im_end|>\n<|im_start|>user\n";
        FakeDriver busy = node.ready("a");
        FakeDriver idle = node.ready("b");
        busy.cache(opening);
        Conversation conversation = Conversation.of(List.of(Message.system(system), Message.user("Hi")));
        chat(conversation);
        assertThat(idle.requests).isEmpty();

        busy.othersTokens = 100;
        chat(conversation, "cache_salt", "mine");

        assertThat(busy.requests).hasSize(2);
        assertThat(idle.requests).singleElement().satisfies(ahead -> {
            assertThat(ahead.prompt()).isEqualTo(tokensOf(opening));
            assertThat(ahead.caching())
                    .isEqualTo(new Caching(CacheScope.SHARED.salted("mine"), List.of(opening.length())));
        });
    }

    @Test
    void requestsAtOnceAreSpreadOverTheReplicas() throws Exception {
        List<FakeDriver> drivers = List.of(node.ready("a"), node.ready("b"), node.ready("c"));
        List<Future<Transcript>> answers = new ArrayList<>();
        for (int i = 0; i < 6; i++) {
            answers.add(clock.start(this::complete));
            clock.sleep(Duration.ofMillis(1));
        }

        for (Future<Transcript> answer : answers) {
            assertThat(clock.join(answer).text()).isEqualTo(ANSWER);
        }
        assertThat(drivers).map(driver -> driver.requests.size()).containsExactly(2, 2, 2);
    }

    @Test
    void roomForThePromptCountsMoreThanACachedPrefix() throws Exception {
        node.ready("a", MODEL, InstanceOptions.withContext(PROMPT.length())).cache(PROMPT);
        FakeDriver roomy = node.ready("b");

        assertThat(complete().text()).isEqualTo(ANSWER);
        assertThat(roomy.requests).hasSize(1);
    }

    @Test
    void aPromptTooLongForAPlacedInstanceIsRefusedBeforeAnyEvent() {
        node.ready("a", MODEL, InstanceOptions.withContext(100));

        assertFails(400, this::complete).isInstanceOf(ContextExceededException.class);
        assertThat(events).isEmpty();
    }

    @Test
    void aLostAnswerGoesOnElsewhereWithTheSameSeedAndItsFirstUsage() throws Exception {
        FakeDriver first = node.ready("a").afterTokens(5, FakeDriver::crash);
        first.cache(PROMPT.substring(0, 70));
        FakeDriver second = node.ready("b");

        Transcript answer = complete();

        assertThat(answer.text()).isEqualTo(ANSWER);
        assertThat(answer.finished().usage()).isEqualTo(new Usage(140, 70, 16, 0));
        TokenRequest resumed = second.requests.getFirst();
        assertThat(resumed.resumed()).isEqualTo(tokensOf("One, "));
        assertThat(resumed).usingRecursiveComparison().ignoringFields("resumed").isEqualTo(first.requests.getFirst());
        assertThat(events).filteredOn(GenerationEvent.Started.class::isInstance).hasSize(1);
        assertThat(events)
                .filteredOn(GenerationEvent.Progress.class::isInstance)
                .hasSize(2);
    }

    @Test
    void anAnswerOnAFrozenDriverGoesOnOnceItsNodeIsDropped() throws Exception {
        FakeDriver frozen = node.ready("a").afterTokens(5, FakeDriver::freeze);
        FakeDriver other = node.ready("b");
        clock.after(
                ofSeconds(10),
                () -> node.cluster.apply(new Event.NodeLeft(
                        frozen.instance.driver().orElseThrow().node())));

        assertThat(complete().text()).isEqualTo(ANSWER);
        assertThat(resumedLengths(other)).containsExactly(5);
    }

    @ParameterizedTest
    @ValueSource(strings = {"file", "adapter", "template"})
    void anAnswerWaitsForItsDriverRatherThanGoOnWithAnother(String difference) throws Exception {
        FakeDriver first = node.ready("a").afterTokens(5, FakeDriver::crash);
        FakeDriver different = node.ready(
                "b",
                difference.equals("file") ? card("model", "newer file", "text") : MODEL,
                new InstanceOptions(
                        4096,
                        1,
                        KvCacheType.F16,
                        false,
                        difference.equals("adapter") ? new ModelId("lora") : null,
                        difference.equals("template") ? "{{ messages }}" : null));
        different.cache(PROMPT);

        assertThat(complete().text()).isEqualTo(ANSWER);
        assertThat(resumedLengths(first)).containsExactly(0, 5);
        assertThat(different.requests).isEmpty();
    }

    @ParameterizedTest
    @CsvSource({"100, false", "145, false", "4000, true"})
    void anAnswerGoesOnElsewhereOnlyIfThereIsRoomForIt(int otherContext, boolean moves) throws Exception {
        node.ready("a").afterTokens(5, FakeDriver::crash);
        FakeDriver other = node.ready("b", MODEL, InstanceOptions.withContext(otherContext));

        assertThat(complete().text()).isEqualTo(ANSWER);
        assertThat(other.requests).hasSize(moves ? 1 : 0);
    }

    @Test
    void anAnswerThatIsLostWithItsContextFullEndsAsCutShort() throws Exception {
        node.ready("a", MODEL, InstanceOptions.withContext(PROMPT.length() + 3)).afterTokens(3, FakeDriver::crash);

        Transcript answer = complete();

        assertThat(answer.text()).isEqualTo("One");
        assertThat(answer.finished().reason()).isEqualTo(Reason.LENGTH);
    }

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void onlyAnAnswerAboutAPictureNeedsTheSameProjector(boolean withPicture) throws Exception {
        ModelCard seeing = MODEL.withProjector(card("eyes", "file", "projector", "vision"));
        FakeDriver first = node.ready("a", seeing, OPTIONS).afterTokens(5, FakeDriver::crash);
        FakeDriver other = node.ready("b", MODEL.withProjector(card("eyes", "newer", "projector", "vision")), OPTIONS);
        Attachment png = new Attachment("image", "iVBORw0KGgoAAAANSUhEUg==");

        chat(Conversation.of(List.of(Message.user(withPicture ? png.placeholder() : "Hi")))
                .withAttachments(withPicture ? List.of(png) : List.of()));

        TokenRequest resumed = (withPicture ? first : other).requests.getLast();
        assertThat(resumed.resumed()).hasSize(5);
        assertThat(resumed.media()).hasSize(withPicture ? 1 : 0);
    }

    @Test
    void aRequestThatEndsThreeRunnersAtTheSameTokenIsGivenUp() {
        FakeDriver driver = node.ready("a").afterTokens(5, FakeDriver::crash);
        for (int i = 0; i < 10; i++) {
            driver.afterTokens(0, FakeDriver::crash);
        }

        assertFails(503, this::complete).hasMessageContaining(FakeDriver.CRASH);
        assertThat(resumedLengths(driver)).containsExactly(0, 5, 5, 5);
        assertThat(node.counted).containsExactly(new Usage(140, 0, 5, 0));
    }

    @Test
    void eachNewTokenForgivesTheLossesBeforeIt() throws Exception {
        FakeDriver driver = node.ready("a");
        for (int tokens : List.of(0, 0, 1, 0, 0, 1, 0, 0)) {
            driver.afterTokens(tokens, FakeDriver::crash);
        }

        assertThat(complete().text()).isEqualTo(ANSWER);
        assertThat(resumedLengths(driver)).containsExactly(0, 0, 0, 1, 1, 1, 2, 2, 2);
    }

    @ParameterizedTest
    @CsvSource({"6, 0, false", "4, 0, true", "6, 1, true"})
    void aLossIsBlamelessOnlyForARequestThatHasLongBeenQueued(int queuedSeconds, int eventsSent, boolean blamed)
            throws Exception {
        FakeDriver driver = node.ready("a");
        driver.queueTime = ofSeconds(queuedSeconds);
        for (int i = 0; i < 10; i++) {
            driver.afterEvents(eventsSent, FakeDriver::crash);
        }

        if (blamed) {
            assertFails(503, this::complete);
        } else {
            assertThat(complete().text()).isEqualTo(ANSWER);
        }
        assertThat(driver.requests).hasSize(blamed ? 3 : 11);
    }

    @Test
    void aDriversOwnRefusalIsPassedOnAndNotTriedAgain() {
        CaravanException refusal = new CaravanException(Failure.INTERNAL, "The model's output is not a number.");
        FakeDriver driver = node.ready("a").afterTokens(5, running -> running.failCalls(refusal));

        assertFails(500, this::complete).isSameAs(refusal);
        assertThat(driver.requests).hasSize(1);
    }

    @Test
    void aRequestEndsAfterSixHoursAndStopsItsDriver() {
        FakeDriver driver = node.ready("a");
        driver.queueTime = ofHours(7);

        assertFails(504, this::complete).hasMessageContaining("six hours");
        assertThat(clock.elapsed()).isBetween(ofHours(6), ofHours(6).plusSeconds(1));
        assertThat(driver.isGenerating()).isFalse();
    }

    @Test
    void cancellingByIdStopsTheDriverAndKeepsWhatWasWritten() throws Exception {
        FakeDriver driver = node.ready("a").afterTokens(7, _ -> node.requests.cancel("chatcmpl-request"));

        Transcript answer = complete("stop", "twice");

        assertThat(answer.text()).as("with what may have begun a stop string").isEqualTo("One, tw");
        assertThat(answer.finished().reason()).isEqualTo(Reason.CANCELLED);
        assertThat(answer.finished().usage().answerTokens()).isEqualTo(7);
        assertThat(driver.isGenerating()).isFalse();
    }

    @ParameterizedTest
    @CsvSource({"loading, ''", "queued, ''", "recovering, One"})
    void aRequestThatIsCancelledWhileItWaitsStillStartsAndFinishes(String phase, String text) throws Exception {
        switch (phase) {
            case "queued" -> node.ready("a").queueTime = ofHours(1);
            case "recovering" -> node.ready("a").afterTokens(3, FakeDriver::crash);
            default -> {}
        }
        clock.after(ofSeconds(5), () -> {
            assertThat(phase()).isEqualTo(phase);
            caller.cancellation().cancel();
        });

        Transcript answer = complete();

        assertThat(clock.elapsed()).isEqualTo(ofSeconds(5));
        assertThat(events.getFirst()).isInstanceOf(GenerationEvent.Started.class);
        assertThat(answer.text()).isEqualTo(text);
        assertThat(answer.finished().reason()).isEqualTo(Reason.CANCELLED);
    }

    @Test
    void aClientThatHasGoneStopsTheDriver() {
        FakeDriver driver = node.ready("a");
        CaravanException gone = new CaravanException(Failure.CONFLICT, "The client has gone.");
        GenerationRequest request = request(new GenerationRequest.Raw(PROMPT, ResponseFormat.TEXT));

        assertFails(
                        409,
                        () -> node.generator.generate(request, caller, _ -> {
                            throw gone;
                        }))
                .isSameAs(gone);
        assertThat(driver.isGenerating()).isFalse();
    }

    @Test
    void aStopStringIsFoundAcrossALossAndStopsTheDriver() throws Exception {
        FakeDriver driver = node.ready("a").afterTokens(6, FakeDriver::crash);

        Transcript answer = complete("stop", List.of("never", "two"));

        assertThat(answer.text()).isEqualTo("One, ");
        assertThat(answer.finished().reason()).isEqualTo(Reason.STOP);
        assertThat(answer.finished().stopString()).isEqualTo("two");
        assertThat(answer.finished().usage().answerTokens()).isEqualTo(8);
        assertThat(driver.isGenerating()).isFalse();
    }

    @Test
    void theEndOfATurnEndsAChatButIsNoStopString() throws Exception {
        saying("Yes.<|im_end|>More");

        Transcript answer = chat(WITH_TOOLS);

        assertThat(answer.text()).isEqualTo("Yes.");
        assertThat(answer.finished().stopString()).isNull();
        assertThat(chat(WITH_TOOLS, "ignore_eos", true).text()).endsWith("More");
    }

    @Test
    void anAnswerThatIsLostAtItsLimitGetsNoMoreTokens() throws Exception {
        node.ready("a").afterTokens(3, FakeDriver::crash);

        Transcript answer = complete("max_tokens", 3);

        assertThat(answer.text()).isEqualTo("One");
        assertThat(answer.finished().reason()).isEqualTo(Reason.LENGTH);
    }

    @Test
    void aWholeCallEndsAsACallAndABrokenOneAsCutShort() throws Exception {
        FakeDriver driver = saying(CALL);
        Transcript whole = chat(WITH_TOOLS);
        assertThat(whole.calls()).map(ToolCall::arguments).containsExactly("{\"guests\":2}");
        assertThat(whole.finished().reason()).isEqualTo(Reason.TOOL_CALLS);

        driver.model =
                new FakeModel(List.of(CALL.substring(0, CALL.indexOf('}')) + ", \"note\": \"" + "long ".repeat(60)));
        assertThat(chat(WITH_TOOLS).finished().reason()).isEqualTo(Reason.LENGTH);
    }

    @Test
    void thinkingIsClosedAtItsBudgetButNotInsideACharacter() throws Exception {
        String closed = "<think>Hmé\n</think>\n\n";
        FakeDriver driver = saying("<think>Hmé, and on and on", closed + "Yes.");

        Transcript answer = chat(WITH_TOOLS, "thinking_budget_tokens", 10);

        assertThat(answer.reasoning()).isEqualTo("Hmé");
        assertThat(answer.text()).isEqualTo("Yes.");
        assertThat(driver.requests).map(TokenRequest::resumed).containsExactly(List.of(), tokensOf(closed));
        assertThat(answer.finished().usage().reasoningTokens())
                .isBetween(tokensOf("Hmé").size(), tokensOf(closed).size());
    }

    @Test
    void theEndOfThinkingStaysWithinTheAnswersLimit() throws Exception {
        saying("<think>Hm, and on and on");

        Transcript answer = chat(WITH_TOOLS, "thinking_budget_tokens", 9, "max_tokens", 12);

        assertThat(answer.finished().usage().answerTokens()).isEqualTo(12);
        assertThat(answer.finished().reason()).isEqualTo(Reason.LENGTH);
    }

    @Test
    void anEchoedPromptIsScoredOnceThoughItsDriverIsLost() throws Exception {
        node.ready("a").afterTokens(50, FakeDriver::crash);

        Transcript answer = complete("echo", true, "logprobs", true);

        assertThat(answer.text()).isEqualTo(PROMPT + ANSWER);
        assertThat(answer.scored()).map(token -> token.chosen().id()).isEqualTo(tokensOf(PROMPT + ANSWER));
        assertThat(answer.finished().usage().answerTokens()).isEqualTo(16);
    }
}
