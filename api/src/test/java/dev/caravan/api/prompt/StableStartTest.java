package dev.caravan.api.prompt;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.grammar.GbnfLanguage;
import dev.caravan.api.output.AnswerParserTest;
import dev.caravan.api.output.CallWriter;
import dev.caravan.api.output.ReasoningSyntax;
import dev.caravan.shared.failure.CaravanException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Assumptions;
import org.junit.jupiter.api.Test;

/** Nothing that Caravan does to a conversation may change the text that earlier turns have cached. */
class StableStartTest {
    private static final List<Tool> TOOLS = List.of(
            new Tool("book", "Books a table", AnswerParserTest.SCHEMA),
            new Tool("boot", "Starts over", AnswerParserTest.json("{}")));
    private static final Conversation LOOP = Conversation.of(List.of(
                    Message.system("Be brief."),
                    Message.user("A table, please."),
                    Message.assistant("", "First thought", List.of(new ToolCall("a", "book", "{\"guests\": 2}"))),
                    Message.toolResult("a", "book", "Full"),
                    Message.assistant("", "Second thought", List.of(new ToolCall("b", "book", "{\"guests\": 1}"))),
                    Message.toolResult("b", "book", "LAST RESULT")))
            .withTools(TOOLS, ToolChoice.AUTO);

    @Test
    void inTheSampleTemplates() throws IOException {
        try (Stream<Path> files = Files.list(SampleTemplatesTest.FOLDER)) {
            assertThat(faultsOf(files.toList())).isEmpty();
        }
    }

    @Test
    void inPublishersTemplates() throws Exception {
        Assumptions.assumeTrue(Files.isDirectory(PublishedTemplatesTest.FOLDER), "../shared/chat-templates is absent");

        // That template needs variables of its own from the request.
        assertThat(faultsOf(PublishedTemplatesTest.allTemplates()))
                .containsOnlyKeys("fireworks-ai-llama-3-firefunction-v2.jinja");
    }

    private static Map<String, String> faultsOf(List<Path> templates) throws IOException {
        Map<String, String> faults = new TreeMap<>();
        for (Path template : templates) {
            ChatFormat format = ChatFormatTest.format(Files.readString(template));
            try {
                assertWhatMayBeCalledLeavesTheStart(format);
                assertBarredToolsCannotBeCalled(format);
                assertANoteLeavesWhatCameBefore(format);
            } catch (AssertionError | CaravanException e) {
                faults.put(template.getFileName().toString(), e.getMessage());
            }
        }
        return faults;
    }

    private static void assertWhatMayBeCalledLeavesTheStart(ChatFormat format) {
        String usual = textOf(format, LOOP);
        for (ToolChoice choice : List.of(
                ToolChoice.NONE,
                ToolChoice.REQUIRED,
                new ToolChoice.Named("boot"),
                new ToolChoice.Among(Set.of("boot"), false),
                new ToolChoice.Among(Set.of("book"), true))) {
            assertThat(textOf(format, LOOP.withTools(TOOLS, choice))).startsWith(usual);
        }
        List<Tool> wider = Stream.concat(TOOLS.stream(), Stream.of(new Tool("late", "", AnswerParserTest.SCHEMA, true)))
                .toList();
        assertThat(textOf(format, LOOP.withTools(wider, new ToolChoice.Named("late"))))
                .startsWith(usual);
    }

    private static void assertBarredToolsCannotBeCalled(ChatFormat format) {
        ReasoningSyntax reasoning = format.syntax().reasoning();
        List<String> answers = List.of(
                reasoning.open() + "Hm." + reasoning.close() + reasoning.after() + reasoning.answer()
                        + "I would boot or book, if a < b: {\"name\": \"Al\"} [1].",
                callOf(format, "book"),
                "So. " + callOf(format, "boot"));

        assertThat(answers).map(languageOf(format, ToolChoice.NONE)::accepts).containsExactly(true, false, false);
        assertThat(answers)
                .map(languageOf(format, new ToolChoice.Among(Set.of("book"), false))::accepts)
                .containsExactly(true, true, false);
    }

    private static void assertANoteLeavesWhatCameBefore(ChatFormat format) {
        for (List<Message> history : List.of(
                LOOP.messages(), LOOP.messages().subList(1, LOOP.messages().size()))) {
            String before = textOf(format, LOOP.withMessages(history));
            String after = textOf(
                    format,
                    LOOP.withMessages(Stream.concat(history.stream(), Stream.of(Message.system("NOTE")))
                            .toList()));

            assertThat(after)
                    .startsWith(before.substring(0, before.indexOf("LAST RESULT")))
                    .containsSubsequence("LAST RESULT", "NOTE");
        }
    }

    private static String callOf(ChatFormat format, String tool) {
        return CallWriter.write(
                format.syntax().calls(), List.of(Map.entry(tool, AnswerParserTest.json("{\"guests\": 2}"))));
    }

    private static GbnfLanguage languageOf(ChatFormat format, ToolChoice choice) {
        return new GbnfLanguage(format.prepare(LOOP.withTools(TOOLS, choice)).grammar());
    }

    /** Without the time of day, which a few templates write. */
    private static String textOf(ChatFormat format, Conversation conversation) {
        return format.prepare(conversation).prompt().text().replaceAll("\\d\\d:\\d\\d(:\\d\\d)?", "");
    }
}
