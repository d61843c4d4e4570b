package dev.caravan.api.prompt;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The checks of {@link PublishedTemplatesTest}, on small templates in the publishers' styles that every clone has. */
class SampleTemplatesTest {
    static final Path FOLDER =
            Path.of(System.getProperty("caravan.root"), "api/src/test/resources/chat-templates/templates");

    private static ChatFormat formatOf(String template) throws IOException {
        return ChatFormatTest.format(Files.readString(FOLDER.resolve(template + ".jinja")));
    }

    @ParameterizedTest
    @ValueSource(strings = {"json-calls", "xml-parameters", "strict-turns", "single-call", "unknown-markers"})
    void everyCallThatATemplateRendersParsesBackAndFitsItsGrammar(String template) throws IOException {
        ChatFormat format = formatOf(template);

        assertThat(format.rendersCalls()).isTrue();
        TemplateChecks.assertCallsParseBackAndFitTheGrammar(format);
    }

    @ParameterizedTest
    @CsvSource(textBlock = """
            json-calls, <think>Hm.</think>Yes.
            xml-parameters, Hm.</think>Yes.
            strict-turns, [THINK]Hm.[/THINK]Yes.
            unknown-markers, <muse>Hm.</muse>Yes.
            """)
    void thinkingIsSortedByTheTemplatesOwnMarkers(String template, String answer) throws IOException {
        TemplateChecks.assertThinkingIsSorted(formatOf(template), answer);
    }

    @Test
    void callsThatATemplateDoesNotShowAreUnderstoodWithItsOwnToolPrompt() throws IOException {
        TemplateChecks.assertAnUnshownCallIsUnderstood(
                formatOf("unshown-calls"), "<|tool_call_start|>[book(guests=2)]<|tool_call_end|>");
    }

    @Test
    void aHistoryWithNoQuestionGetsOne() throws IOException {
        TemplateChecks.assertAQuestionIsAdded(formatOf("json-calls"));
    }

    @Test
    void everyTemplateShowsAllOfAnAwkwardHistory() throws IOException {
        assertThat(TemplateChecks.faultsWithAnAwkwardHistory(FOLDER)).isEmpty();
    }
}
