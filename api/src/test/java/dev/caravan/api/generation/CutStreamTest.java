package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.output.AnswerParserTest;
import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;

/** A client cannot tell from its events that drivers were lost. */
class CutStreamTest {
    private static final List<String> WORDS = List.of("one ", "é", "😀", "天气", "\n", "ST", "OP", "<", " ");
    private static final String CALL =
            "<tool_call>\n{\"name\": \"book\", \"arguments\": {\"guests\": 2, \"note\": \"é😀\"}}\n</tool_call>";
    private static final GenerationRequest.Input CHAT = new GenerationRequest.Chat(
            Conversation.of(List.of(Message.user("Hi")))
                    .withTools(List.of(new Tool("book", "", AnswerParserTest.SCHEMA)), ToolChoice.AUTO),
            ToolOptions.OFF,
            false);
    private static final List<Consumer<FakeDriver>> LOSSES =
            List.of(FakeDriver::crash, FakeDriver::dropCalls, FakeDriver::closeChannel);

    @Property(tries = 150, seed = "19", shrinking = ShrinkingMode.OFF)
    void theEventsAreTheSameWhereverTheStreamIsCut(@ForAll long seed) throws Exception {
        SplittableRandom random = new SplittableRandom(seed);
        boolean chat = random.nextBoolean();
        FakeModel model = new FakeModel(
                List.of("<think>" + words(random) + "</think>" + words(random) + (random.nextBoolean() ? CALL : "")));
        GenerationRequest request = GenerationRunTest.request(
                chat ? CHAT : new GenerationRequest.Raw("Prompt " + words(random), ResponseFormat.TEXT),
                "max_tokens",
                random.nextInt(1, 200),
                "stop",
                random.nextBoolean() ? "STOP" : "😀",
                "logprobs",
                random.nextBoolean(),
                "echo",
                !chat && random.nextBoolean());
        FakeNode calm = new FakeNode();
        calm.ready("a").model = model;

        FakeNode troubled = new FakeNode();
        List<FakeDriver> drivers = new ArrayList<>();
        for (String id : List.of("a", "b").subList(0, random.nextInt(1, 3))) {
            FakeDriver driver = troubled.ready(id);
            driver.model = model;
            driver.eventsPerStep = random.nextInt(1, 5);
            drivers.add(driver);
        }
        // The first cut always comes, perhaps before any token. Later ones follow a token, or the request would be
        // blamed.
        drivers.getFirst().afterEvents(random.nextInt(4), pick(LOSSES, random));
        // An echoed prompt's tokens are not the answer's, so such a request can bear only one more.
        for (int cut = 0; cut < (request.options().echo() ? 1 : 12); cut++) {
            pick(drivers, random).afterTokens(random.nextInt(1, 20), pick(LOSSES, random));
        }

        assertThat(eventsOf(troubled, request)).isEqualTo(eventsOf(calm, request));
        assertThat(drivers.stream().mapToInt(driver -> driver.requests.size()).sum())
                .isGreaterThan(1);
        assertThat(drivers).noneMatch(FakeDriver::isGenerating);
    }

    /** Without what may differ: the progress of a prompt that is read again, a call's random id, and the rates. */
    private static List<Object> eventsOf(FakeNode node, GenerationRequest request) throws InterruptedException {
        List<Object> events = new ArrayList<>();
        node.generator.generate(request, FakeNode.caller(true), event -> {
            switch (event) {
                case GenerationEvent.Progress _ -> {}
                case GenerationEvent.CallStart call -> events.add(List.of(call.index(), call.name()));
                case GenerationEvent.Finished end ->
                    events.add(List.of(end.reason(), String.valueOf(end.stopString()), end.usage(), end.tokens()));
                default -> events.add(event);
            }
        });
        return events;
    }

    private static String words(SplittableRandom random) {
        return random.ints(random.nextInt(12), 0, WORDS.size())
                .mapToObj(WORDS::get)
                .collect(Collectors.joining());
    }

    private static <T> T pick(List<T> choices, SplittableRandom random) {
        return choices.get(random.nextInt(choices.size()));
    }
}
