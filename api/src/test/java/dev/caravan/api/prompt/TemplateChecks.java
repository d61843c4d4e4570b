package dev.caravan.api.prompt;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.grammar.GbnfLanguage;
import dev.caravan.api.output.AnswerParserTest;
import dev.caravan.api.output.AnswerParserTest.Parsed;
import dev.caravan.api.output.CallSyntax;
import dev.caravan.api.output.CallWriter;
import dev.caravan.shared.failure.CaravanException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** What must hold of any chat template, a publisher's or the tests' own. */
final class TemplateChecks {
    private static final JsonNode ARGUMENTS = AnswerParserTest.ARGUMENTS;
    private static final List<Tool> TOOLS = List.of(
            new Tool("book", "Books a table", AnswerParserTest.SCHEMA),
            new Tool("now", "", AnswerParserTest.json("{}")));

    private TemplateChecks() {}

    static void assertCallsParseBackAndFitTheGrammar(ChatFormat format) {
        CallSyntax syntax = format.syntax().calls();
        List<ToolCall> calls = Stream.of(
                        new ToolCall("a", "book", ARGUMENTS.toString()), new ToolCall("b", "book", "{\"guests\":3}"))
                .limit(syntax.single() ? 1 : 2)
                .toList();
        Conversation asked = Conversation.of(List.of(Message.user("QUESTION"))).withTools(TOOLS, ToolChoice.AUTO);
        PreparedChat forced = format.prepare(asked.withTools(TOOLS, ToolChoice.REQUIRED));
        String prompt = format.prepare(
                        asked.withMessages(List.of(Message.user("QUESTION"), Message.assistant("", "", calls)))
                                .withEnding(Conversation.Ending.CLOSED))
                .prompt()
                .text();
        String turn = prompt.substring(prompt.lastIndexOf("QUESTION"));
        String answer = callsIn(turn, syntax);
        assertThat(turn.replace(answer, "")).as(turn).doesNotContain("book", "guests", "12345");
        Parsed parsed = Parsed.atEveryCut(() -> forced.parser(true), answer);
        assertThat(parsed.reasoning() + parsed.text()).as(answer).isEmpty();
        assertThat(parsed.calls())
                .as(answer)
                .map(call -> call.substring(0, 4) + AnswerParserTest.json(call.substring(4)))
                .isEqualTo(calls.stream()
                        .map(call -> call.name() + call.arguments())
                        .toList());
        assertThat(new GbnfLanguage(forced.grammar()).accepts(answer))
                .as("the grammar takes %s", answer)
                .isTrue();
    }

    /** From the first text that the syntax writes to the last. */
    private static String callsIn(String turn, CallSyntax syntax) {
        String written = CallWriter.write(syntax, List.of(Map.entry("book", AnswerParserTest.json("{\"guests\": 3}"))));
        String start = written.split("book|call0|\"0\"", -1)[0];
        String end = syntax.single()
                ? written.substring(written.lastIndexOf('3') + 1)
                : written.replaceFirst("(?s).*(3|call00000)", "");
        int from = start.isEmpty() ? turn.indexOf("book") : turn.lastIndexOf(start, turn.indexOf("book"));
        assertThat(from).as("%s in %s", start, turn).isNotNegative();
        assertThat(turn).contains(end);
        return turn.substring(from, turn.lastIndexOf(end) + end.length());
    }

    /** The answer thinks "Hm." and says "Yes.". */
    static void assertThinkingIsSorted(ChatFormat format, String answer) {
        PreparedChat chat =
                format.prepare(Conversation.of(List.of(Message.user("Hi"))).withTools(TOOLS, ToolChoice.AUTO));
        assertThat(Parsed.atEveryCut(() -> chat.parser(true), answer)).isEqualTo(new Parsed("Hm.", "Yes.", List.of()));
        assertThat(chat.stops()).noneMatch(answer::contains);
    }

    /** The answer books for two guests. */
    static void assertAnUnshownCallIsUnderstood(ChatFormat format, String answer) {
        PreparedChat chat =
                format.prepare(Conversation.of(List.of(Message.user("Hi"))).withTools(TOOLS, ToolChoice.AUTO));
        assertThat(chat.prompt().text()).contains("Books a table").doesNotContain("You can call these tools");
        assertThat(Parsed.atEveryCut(() -> chat.parser(true), answer))
                .isEqualTo(new Parsed("", "", List.of("book{\"guests\":2}")));
    }

    /** For a template with ChatML's turns that refuses a history with no question. */
    static void assertAQuestionIsAdded(ChatFormat format) {
        assertThat(format.prepare(Conversation.of(List.of(Message.system("Work."))))
                        .prompt()
                        .text())
                .containsSubsequence("Work.", "user\n<|im_end|>", "assistant");
    }

    /** What each template in the folder leaves out, with tools and without. */
    static List<String> faultsWithAnAwkwardHistory(Path folder) throws IOException {
        List<ToolCall> calls = List.of(
                new ToolCall("toolu_01-long", "book", "{\"note\": \"W4\"}"),
                new ToolCall("", "now", "{\"zone\": \"W5\"}"));
        List<Message> messages = List.of(
                Message.system("W0"),
                Message.assistant("W1"),
                Message.user("W2"),
                Message.user("W3"),
                Message.assistant("", "Thinking", calls),
                Message.toolResult("toolu_01-long", "", "W6"),
                Message.toolResult("", "now", "W7"),
                Message.user("W8"),
                Message.assistant("W9"),
                Message.assistant("WA"),
                Message.system("WB"),
                Message.user("WC"));
        List<String> faults = new ArrayList<>();
        try (Stream<Path> files = Files.list(folder)) {
            for (Path file : files.sorted().toList()) {
                for (List<Tool> tools : List.of(TOOLS, List.<Tool>of())) {
                    String prompt =
                            promptOrFault(file, Conversation.of(messages).withTools(tools, ToolChoice.AUTO));
                    List<String> missing = Stream.concat(
                                    "0123456789ABC".chars().mapToObj(c -> "W" + (char) c),
                                    tools.stream().limit(1).map(Tool::description))
                            .filter(word -> !prompt.contains(word))
                            .toList();
                    if (!missing.isEmpty()) {
                        faults.add(file.getFileName() + " with " + tools.size() + " tools: "
                                + (missing.size() < 13 ? missing : prompt) + "\n");
                    }
                }
            }
        }
        return faults;
    }

    private static String promptOrFault(Path template, Conversation conversation) throws IOException {
        try {
            return ChatFormatTest.format(Files.readString(template))
                    .prepare(conversation)
                    .prompt()
                    .text();
        } catch (CaravanException e) {
            return e.getMessage();
        }
    }
}
