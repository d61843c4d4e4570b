package dev.caravan.api.output;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Delta;
import dev.caravan.api.output.AnswerParserTest.Parsed;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What models have been reported to write, and what they meant by it. */
class ModelSlipsTest {
    private static final Map<String, JsonNode> TOOLS = Map.of("edit", AnswerParserTest.json("""
  {"properties": {"text": {"type": "string"}, "short": {"type": "string", "maxLength": 40},
  "maybe": {"anyOf": [{"type": "string"}, {"type": "null"}]}, "limit": {"type": "integer"}}}"""));
    private static final String CALL =
            "<tool_call><function=edit><parameter=limit>1</parameter></function></tool_call>";

    private static OutputParser parser(boolean thinking) {
        return new AnswerParser(
                new AnswerParser.Rules(
                        Syntaxes.callsOf("<function= <parameter=").orElseThrow(),
                        TOOLS,
                        Integer.MAX_VALUE,
                        Syntaxes.THINK_TAGS,
                        thinking,
                        false),
                true);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '~', quoteCharacter = '¦', textBlock = """
  <parameter=short>"use strict"</parameter> ~ {"short":"\\"use strict\\""}
  <parameter=maybe>"use strict"</parameter> ~ {"maybe":"\\"use strict\\""}
  <parameter=maybe>null</parameter> ~ {"maybe":null}
  <parameter=text>a<parameter=limit>2 ~ {"text":"a","limit":2}
  <parameter=text>a</parameter>b</parameter> ~ {"text":"a</parameter>b"}
  <parameter=text>a <parameter=x> </function> b</parameter> ~ {"text":"a <parameter=x> </function> b"}
  <parameter=limit></parameter><parameter=text></parameter> ~ {"text":""}
  """)
    void aValueEndsWhereTheModelMeantItTo(String parameters, String arguments) {
        assertThat(Parsed.atEveryCut(
                        () -> parser(false), "<tool_call><function=edit>" + parameters + "</function></tool_call>"))
                .isEqualTo(new Parsed("", "", List.of("edit" + arguments)));
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "<tool_call>\n{{\"name\": \"edit\", \"arguments\": {\"limit\": 1}}}\n</tool_call>",
                "<tool_call>\n{{\"name\": \"edit\", \"arguments\": {\"limit\": 1}}\n</tool_call>",
                "<tool_call>\n{{\"name\": \"edit\", \"arguments\": {{\"limit\": 1}}}}\n</tool_call>",
                "{{\"name\": \"edit\", \"arguments\": {\"limit\": 1}}}"
            })
    void bracesThatATemplatesExampleDoubledStillMakeACall(String answer) {
        AnswerParser.Rules rules = new AnswerParser.Rules(
                Syntaxes.callsOf("<tool_call>").orElseThrow(), TOOLS, 1, Syntaxes.THINK_TAGS, false, false);
        assertThat(Parsed.atEveryCut(() -> new AnswerParser(rules, true), answer))
                .isEqualTo(new Parsed("", "", List.of("edit{\"limit\":1}")));
    }

    @Test
    void aCallEndsThinkingOnlyIfNothingFollowsIt() {
        assertThat(Parsed.atEveryCut(() -> parser(true), "1 < 2, so " + CALL + "\n"))
                .isEqualTo(new Parsed("1 < 2, so", "", List.of("edit{\"limit\":1}")));
        assertThat(Parsed.atEveryCut(() -> parser(true), "Try " + CALL + "</think>No."))
                .isEqualTo(new Parsed("Try " + CALL, "No.", List.of()));
        assertThat(Parsed.atEveryCut(() -> parser(true), "Try " + CALL + " or not"))
                .isEqualTo(new Parsed("Try " + CALL + " or not", "", List.of()));
    }

    @Test
    void aLimitInsideACallLeavesOnlyTheTextBeforeIt() {
        for (int cut = "<tool_call>".length(); cut < CALL.indexOf("</function>"); cut++) {
            OutputParser parser = parser(false);
            assertThat(Stream.concat(
                            parser.feed("So: " + CALL.substring(0, cut), false).stream(), parser.finishCut().stream()))
                    .as("at %d", cut)
                    .containsExactly(new Delta.Text("So:"));
        }
    }

    @Test
    void aStreamedCallThatBreaksOffIsKnownTo() {
        OutputParser parser = parser(false);
        assertThat(Parsed.of(parser, List.of("<tool_call><function=edit><parameter=text>" + "x".repeat(300)))
                        .calls())
                .hasSize(1);
        assertThat(parser.brokeOff()).isTrue();
    }
}
