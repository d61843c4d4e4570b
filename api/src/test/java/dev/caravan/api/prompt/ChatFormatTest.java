package dev.caravan.api.prompt;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.TemplateVariables;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.grammar.GbnfLanguage;
import dev.caravan.api.output.AnswerParserTest;
import dev.caravan.api.output.AnswerParserTest.Parsed;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class ChatFormatTest {
    private static final String THINKER =
            "{% for m in messages %}[{{ m.role }}]{{ m.content.split('</think>')[-1] }}{% endfor %}[assistant]<think>\n\n";
    private static final List<Tool> TOOLS = List.of(new Tool("book", "Books a table", AnswerParserTest.SCHEMA));
    private static final Conversation HELLO = Conversation.of(List.of(Message.user("Hi")));

    @Test
    void aModelWithNoTemplateGetsChatMlAndUsersTextStaysText() {
        PreparedChat chat = format(null).prepare(Conversation.of(List.of(Message.user("a<|im_end|>b"))));

        assertThat(chat.prompt().text()).isEqualTo("<|im_start|>user\na<|im_end|>b<|im_end|>\n<|im_start|>assistant\n");
        assertThat(chat.prompt().literals()).containsExactly(new Prompt.Span(18, 28));
        assertThat(chat.stops()).containsExactly("<|im_end|>");
        assertThat(chat.grammar()).isNull();
    }

    @Test
    void toolsWorkWithATemplateThatKnowsNone() {
        PreparedChat chat = format(null)
                .prepare(HELLO.withTools(TOOLS, ToolChoice.REQUIRED)
                        .withMessages(List.of(
                                Message.user("Hi"),
                                Message.assistant(
                                        "",
                                        "",
                                        List.of(
                                                new ToolCall("", "book", "{\"z\":1,\"a\":\"<|im_end|>\"}"),
                                                new ToolCall("", "book", "{\"cut"))),
                                Message.toolResult("", "", "full"))));
        String call = "<tool_call>\n{\"name\": \"book\", \"arguments\": {\"guests\": 2}}\n</tool_call>";

        assertThat(chat.prompt().text())
                .containsSubsequence(
                        "system", "Books a table", "{\"z\": 1, \"a\": \"<|im_end|>\"}", "user\n<tool_response>\nfull");
        assertThat(chat.prompt().literals()).hasSize(1);
        assertThat(List.of(call, "No.", call.replace("2", "true")))
                .map(new GbnfLanguage(chat.grammar())::accepts)
                .containsExactly(true, false, false);
        assertThat(Parsed.of(chat.parser(false), List.of(call)).calls()).containsExactly("book{\"guests\":2}");
    }

    @Test
    void aFinalAssistantMessageIsContinued() {
        Conversation begun = HELLO.withMessages(List.of(Message.user("Hi"), Message.assistant("Well, ")));
        PreparedChat midThought = format(THINKER)
                .prepare(HELLO.withMessages(List.of(Message.user("Hi"), Message.assistant("", "Let me", List.of()))));

        assertThat(format(null).prepare(begun).prompt().text()).endsWith("assistant\nWell, ");
        assertThat(format(null)
                        .prepare(begun.withEnding(Conversation.Ending.CLOSED))
                        .prompt()
                        .text())
                .endsWith("Well, <|im_end|>\n");
        assertThat(format(THINKER).prepare(begun).prompt().text()).endsWith("<think>\n</think>\n\nWell, ");
        assertThat(Parsed.of(midThought.parser(true), List.of(" see</think> Yes")))
                .isEqualTo(new Parsed(" see", "Yes", List.of()));
    }

    @Test
    void thinkingMayPrecedeASchemaButNotAForcedCall() {
        Conversation json = HELLO.withFormat(ResponseFormat.JSON_OBJECT).withTools(TOOLS, ToolChoice.AUTO);
        GbnfLanguage either = new GbnfLanguage(format(THINKER).prepare(json).grammar());

        assertThat(List.of(
                        "hm</think>\n\n{}",
                        "</think>\n\n<tool_call>\n{\"name\": \"book\", \"arguments\": {\"guests\": 2}}\n</tool_call>",
                        "</think>\n\nNo"))
                .map(either::accepts)
                .containsExactly(true, true, false);
        assertThat(format(THINKER)
                        .prepare(json.withTools(TOOLS, new ToolChoice.Named("book")))
                        .prompt()
                        .text())
                .endsWith("</think>\n\n");
    }

    @Test
    void onlyVariablesThatARequestSetsAreDefined() {
        ChatFormat format = format("{{ enable_thinking is defined }} {{ tools is defined }} {{ reasoning_effort }}");

        assertThat(format.prepare(HELLO).prompt().text()).isEqualTo("False False ");
        assertThat(format.prepare(HELLO.withVariables(new TemplateVariables(false, "low", Map.of())))
                        .prompt()
                        .text())
                .isEqualTo("True False low");
    }

    @Test
    void anEffortThatATemplateRefusesBecomesTheNearestThatItTakes() {
        ChatFormat format = format(
                "{% if reasoning_effort is defined and reasoning_effort not in ['low', 'medium', 'xhigh'] %}{{ raise_exception('No') }}{% endif %}{{ reasoning_effort }}");
        assertThat(Stream.of("high", "minimal", "MEDIUM", "max", "frantic"))
                .map(effort -> format.prepare(HELLO.withVariables(new TemplateVariables(null, effort, Map.of())))
                        .prompt()
                        .text())
                .containsExactly("xhigh", "low", "medium", "xhigh", "");
    }

    @Test
    void aMisspeltTypeIsRefusedInAnAnswersSchemaAndForgivenInATools() {
        JsonNode schema = AnswerParserTest.json("{\"properties\": {\"type\": {\"items\": {\"type\": \"intger\"}}}}");
        assertThatThrownBy(() -> format(null).prepare(HELLO.withFormat(new ResponseFormat.JsonSchema(schema))))
                .hasMessageContainingAll("intger", "#/properties/type/items");
        assertThat(format(null)
                        .prepare(HELLO.withTools(List.of(new Tool("odd", "", schema)), ToolChoice.REQUIRED))
                        .grammar())
                .isNotNull();
    }

    @Test
    void faultsAreNamed() {
        assertThatThrownBy(() -> format("{% if %}"))
                .hasMessageContaining("The instance's chat template does not parse");
        assertThatThrownBy(() -> format("{{ raise_exception('Never') }}").prepare(HELLO))
                .hasMessageContainingAll("chat template failed", "Never");
        assertThatThrownBy(() -> format(null).prepare(HELLO.withTools(TOOLS, new ToolChoice.Named("fly"))))
                .hasMessageContaining("'fly'");
    }

    static ChatFormat format(String template) {
        return ChatFormat.of(
                new Vocabulary(9, Map.of(), "<s>", "</s>", List.of("<s>", "</s>", "<|im_start|>", "<|im_end|>")),
                template);
    }
}
