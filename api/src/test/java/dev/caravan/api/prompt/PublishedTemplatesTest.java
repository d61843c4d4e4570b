package dev.caravan.api.prompt;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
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
    static final Path FOLDER = Path.of(System.getProperty("caravan.root"), "../shared/chat-templates/templates");
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));
    private static final List<String> KNOWN_FAULTS = List.of("LFM2.5-8B-A1B", "openai-gpt-oss-120b");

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
                    TemplateChecks.assertCallsParseBackAndFitTheGrammar(format);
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

    static List<Path> allTemplates() throws Exception {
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
  openai-gpt-oss-120b ~ <|channel|>analysis<|message|>Hm.<|end|><|start|>assistant<|channel|>commentary to=assistant<|channel|>final<|message|>Yes.
  openai-gpt-oss-120b ~ <|channel|>analysis<|message|>Hm.<|end|><|start|>assistant to=assistant<|channel|>final<|message|>Yes.
  """)
    void thinkingIsSortedByTheTemplatesOwnMarkers(String template, String answer) throws Exception {
        TemplateChecks.assertThinkingIsSorted(formatOf(template), answer);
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
        TemplateChecks.assertAnUnshownCallIsUnderstood(formatOf(template), answer);
    }

    @Test
    void aHistoryWithNoQuestionGetsOne() throws Exception {
        TemplateChecks.assertAQuestionIsAdded(formatOf("Qwen3.5-4B"));
    }

    private static ChatFormat formatOf(String template) throws Exception {
        return ChatFormatTest.format(Files.readString(allTemplates().stream()
                .filter(file -> file.endsWith(template + ".jinja"))
                .findFirst()
                .orElseThrow()));
    }

    @Test
    void everyTemplateShowsAllOfAnAwkwardHistory() throws IOException {
        // That template needs variables of its own from the request.
        assertThat(TemplateChecks.faultsWithAnAwkwardHistory(FOLDER))
                .hasSize(2)
                .allMatch(fault -> fault.contains("firefunction") && fault.contains("'functions'"));
    }
}
