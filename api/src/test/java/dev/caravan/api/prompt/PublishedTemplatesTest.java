package dev.caravan.api.prompt;

import static java.nio.charset.StandardCharsets.UTF_8;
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
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Assumptions;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Reads model publishers' templates from ../shared. */
class PublishedTemplatesTest {
    private static final Path FOLDER =
            Path.of(System.getProperty("caravan.root"), "../shared/chat-templates/templates");
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));
    private static final List<String> KNOWN_FAULTS = List.of("LFM2.5-8B-A1B", "openai-gpt-oss-120b");
    private static final JsonNode ARGUMENTS = AnswerParserTest.ARGUMENTS;
    private static final List<Tool> TOOLS = List.of(
            new Tool("book", "Books a table", AnswerParserTest.SCHEMA),
            new Tool("now", "", AnswerParserTest.json("{}")));

    @BeforeEach
    void requireTemplates() {
        Assumptions.assumeTrue(Files.isDirectory(FOLDER), "../shared/chat-templates is absent");
    }

    /** Reads llama.cpp's templates too. */
    @Test
    void everyCallThatATemplateRendersParsesBackAndFitsItsGrammar() throws Exception {
        Map<String, String> faults = new TreeMap<>();
        int rendering = 0;
        for (Path file : allTemplates()) {
            ChatFormat format = ChatFormatTest.format(Files.readString(file));
            if (format.rendersCalls()) {
                rendering++;
                try {
                    roundTrip(format);
                } catch (AssertionError | RuntimeException e) {
                    faults.put(file.getFileName().toString().replace(".jinja", ""), String.valueOf(e.getMessage()));
                }
            }
        }
        assertThat(rendering).isGreaterThanOrEqualTo(55);
        assertThat(faults).as("%s", faults.toString().replace("long ", "")).containsOnlyKeys(KNOWN_FAULTS);
        assertThat(faults.size()).isLessThanOrEqualTo(rendering / 20);
        assertThat(Files.readString(ROOT.resolve("docs/templates.md")))
                .contains(KNOWN_FAULTS)
                .contains("Of the " + rendering + " ");
    }

    private static List<Path> allTemplates() throws Exception {
        Process fetch = new ProcessBuilder(
                        ROOT.resolve("deploy/scripts/fetch-llama-source").toString())
                .start();
        Map<String, Path> byName = new TreeMap<>();
        for (Path folder : List.of(FOLDER, Path.of(fetch.inputReader(UTF_8).readLine(), "models/templates"))) {
            try (Stream<Path> files = Files.list(folder)) {
                files.filter(file -> file.toString().endsWith(".jinja"))
                        .forEach(file -> byName.put(file.getFileName().toString(), file));
            }
        }
        return List.copyOf(byName.values());
    }

    private static void roundTrip(ChatFormat format) {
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

    @ParameterizedTest
    @CsvSource(delimiter = '~', quoteCharacter = '¦', textBlock = """
  MiniMax-M2 ~ Hm.</think> Yes.
  MiniMax-M3 ~ <mm:think>Hm.</mm:think>Yes.
  Kimi-K3 ~ Hm.<|close|>think<|sep|><|open|>response<|sep|>Yes.<|close|>response<|sep|><|close|>message<|sep|>
  ByteDance-Seed-OSS ~ <seed:think>Hm.</seed:think>Yes.
  muse-glimmer ~ to=self<|message|>Hm.<|eom|><|start|>assistant to=user<|message|>Yes.
  upstage-Solar-Open-100B ~ <|think|>Hm.<|end|><|begin|>assistant<|content|>Yes.
  tencent-Hy3 ~ <think:opensource>Hm.</think:opensource>Yes.
  google-gemma-4-31B-it ~ <|channel>thought Hm.<channel|>Yes.<|channel>thought <channel|>
  google-gemma-4-31B-it ~ <|channel>thought Hm.<channel|>Yes.<channel|>
  openai-gpt-oss-120b ~ <|channel|>analysis<|message|>Hm.<|end|><|start|>assistant<|channel|>commentary<|channel|>final<|message|>Yes.
  """)
    void thinkingIsSortedByTheTemplatesOwnMarkers(String template, String answer) throws Exception {
        PreparedChat chat = formatOf(template)
                .prepare(Conversation.of(List.of(Message.user("Hi"))).withTools(TOOLS, ToolChoice.AUTO));
        assertThat(Parsed.atEveryCut(() -> chat.parser(true), answer)).isEqualTo(new Parsed("Hm.", "Yes.", List.of()));
        assertThat(chat.stops()).noneMatch(answer::contains);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '~', textBlock = """
  LFM2.5-Instruct ~ <|tool_call_start|>[book(guests=2)]<|tool_call_end|>
  LFM2-8B-A1B ~ <|tool_call_start|>[book(guests=2)]<|tool_call_end|>
  ibm-granite-granite-3.3-2B-Instruct ~ <|tool_call|>[{"name": "book", "arguments": {"guests": 2}}]
  mistralai-Mistral-Nemo-Instruct-2407 ~ [TOOL_CALLS][{"name": "book", "arguments": {"guests": 2}}]
  google-gemma-4-31B-it ~ <|tool_call>call:book{guests=2}<tool_call|>
  """)
    void callsThatATemplateDoesNotShowAreUnderstoodWithItsOwnToolPrompt(String template, String answer)
            throws Exception {
        PreparedChat chat = formatOf(template)
                .prepare(Conversation.of(List.of(Message.user("Hi"))).withTools(TOOLS, ToolChoice.AUTO));
        assertThat(chat.prompt().text()).contains("Books a table").doesNotContain("You can call these tools");
        assertThat(Parsed.atEveryCut(() -> chat.parser(true), answer))
                .isEqualTo(new Parsed("", "", List.of("book{\"guests\":2}")));
    }

    @Test
    void aHistoryWithNoQuestionGetsOne() throws Exception {
        assertThat(formatOf("Qwen3.5-4B")
                        .prepare(Conversation.of(List.of(Message.system("Work."))))
                        .prompt()
                        .text())
                .containsSubsequence("Work.", "user\n<|im_end|>", "assistant");
    }

    private static ChatFormat formatOf(String template) throws Exception {
        return ChatFormatTest.format(Files.readString(allTemplates().stream()
                .filter(file -> file.endsWith(template + ".jinja"))
                .findFirst()
                .orElseThrow()));
    }

    @Test
    void everyTemplateShowsAllOfAnAwkwardHistory() throws IOException {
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
        try (Stream<Path> files = Files.list(FOLDER)) {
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
        // That template needs variables of its own from the request.
        assertThat(faults)
                .hasSize(2)
                .allMatch(fault -> fault.contains("firefunction") && fault.contains("'functions'"));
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
