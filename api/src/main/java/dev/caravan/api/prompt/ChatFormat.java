package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.BooleanNode;
import com.fasterxml.jackson.databind.node.TextNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.TemplateVariables;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.grammar.Gbnf;
import dev.caravan.api.grammar.Grammars;
import dev.caravan.api.grammar.SchemaTypes;
import dev.caravan.api.output.AnswerParser;
import dev.caravan.api.output.CallGrammar;
import dev.caravan.api.output.ModelSyntax;
import dev.caravan.api.output.OutputParser;
import dev.caravan.api.output.ReasoningSyntax;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** How one model is spoken to and understood, worked out from its chat template. Immutable, and worth keeping. */
public final class ChatFormat {
    private static final String CHAT_ML =
            "{% for message in messages %}{{ '<|im_start|>' + message.role + '\\n' + message.content + '<|im_end|>\\n' }}{% endfor %}"
                    + "{% if add_generation_prompt %}{{ '<|im_start|>assistant\\n' }}{% endif %}";

    private final Vocabulary vocabulary;
    private final LiteralText literals;
    private final Style plain;
    private final Style withTools;

    private record Prepared(Prompt prompt, @Nullable Grammar grammar, List<String> stops, AnswerParser.Rules rules)
            implements PreparedChat {
        @Override
        public OutputParser parser(boolean streamArguments) {
            return new AnswerParser(rules, streamArguments);
        }

        @Override
        public String endOfThinking() {
            return "\n" + rules.reasoning().close() + rules.reasoning().after();
        }
    }

    private ChatFormat(Vocabulary vocabulary, Style plain, Style withTools) {
        this.vocabulary = vocabulary;
        this.literals = new LiteralText(vocabulary.controlTokens());
        this.plain = plain;
        this.withTools = withTools;
    }

    /** A model with no template gets ChatML. Fails as an invalid request if a template does not parse. */
    public static ChatFormat of(Vocabulary vocabulary, @Nullable String templateOverride) {
        if (templateOverride != null && !templateOverride.isBlank()) {
            Style style =
                    Style.of("The instance's chat template", templateOverride.replaceFirst("^\uFEFF", ""), vocabulary);
            return new ChatFormat(vocabulary, style, style);
        }
        String source = vocabulary.chatTemplates().getOrDefault("default", "");
        String forTools = vocabulary.chatTemplates().getOrDefault("tool_use", "");
        Style plain = Style.of("The model's chat template", source.isBlank() ? CHAT_ML : source, vocabulary);
        return new ChatFormat(
                vocabulary,
                plain,
                forTools.isBlank() ? plain : Style.of("The model's tool_use template", forTools, vocabulary));
    }

    public String template() {
        return plain.source();
    }

    /**
     * Natively. Tools work with any template.
     *
     * @deprecated Nothing depends on it any more.
     */
    @Deprecated
    public boolean supportsTools() {
        return withTools.hasOwnCalls();
    }

    /** @deprecated Use {@link #syntax()}. */
    @Deprecated
    public boolean supportsThinking() {
        return plain.hasOwnReasoning();
    }

    boolean rendersCalls() {
        return withTools.can().calls();
    }

    /** That of a request with tools. */
    public ModelSyntax syntax() {
        return withTools.syntax();
    }

    /** Fails as an invalid request that names the template, schema or tool at fault. */
    public PreparedChat prepare(Conversation conversation) {
        Offer offer = Offer.of(conversation, literals);
        Style style = offer.shown().isEmpty() ? plain : withTools;
        ReasoningSyntax reasoning = style.reasoning();
        boolean constrained = offer.forced() || !(conversation.format() instanceof ResponseFormat.Text);

        List<Message> messages = new ArrayList<>(conversation.messages());
        // A grammar holds from an answer's first token, so it cannot take up a begun one.
        boolean continues = conversation.ending() == Conversation.Ending.AUTO
                && !constrained
                && !messages.isEmpty()
                && messages.getLast().role() == Role.ASSISTANT
                && messages.getLast().calls().isEmpty();
        Message begun = continues ? messages.removeLast() : Message.assistant("");
        String text = render(style, messages, offer, conversation);
        boolean thinking = text.stripTrailing().endsWith(reasoning.open().strip());

        if (!begun.reasoning().isEmpty()
                && (thinking
                        || (style.hasOwnReasoning() && !text.stripTrailing().endsWith(reasoning.close())))) {
            text += (thinking ? "" : reasoning.open()) + literals.hide(begun.reasoning());
            thinking = true;
        }
        boolean raw = conversation.format() instanceof ResponseFormat.RawGrammar && !offer.forced();
        // A forced call must not wait for the thinking to end, and a user's grammar has no room for it.
        if (thinking && (!begun.text().isEmpty() || offer.forced() || raw)) {
            text += reasoning.close() + reasoning.after();
            thinking = false;
        }
        if (!begun.text().isEmpty() || raw) {
            text += reasoning.answer() + literals.hide(begun.text());
        }

        boolean continued =
                thinking ? !begun.reasoning().isEmpty() : !begun.text().isEmpty();
        return new Prepared(
                literals.reveal(text),
                raw
                        ? Grammars.of(conversation.format())
                        : constrained
                                ? grammar(style, offer, conversation, thinking, text)
                                : withoutBarredCalls(style, offer),
                stops(style),
                new AnswerParser.Rules(
                        style.calls(),
                        raw ? Map.of() : offer.callable(),
                        offer.several() ? Integer.MAX_VALUE : 1,
                        reasoning,
                        thinking,
                        continued,
                        conversation.toolChoice() instanceof ToolChoice.Among));
    }

    private String render(Style style, List<Message> messages, Offer offer, Conversation conversation) {
        boolean showsTools = style.can().tools();
        List<Turn> turns = new History(style.can(), style.calls(), style.hasOwnCalls(), literals)
                .adapt(messages, showsTools ? "" : offer.instructions(style.calls()));
        return style.render(
                turns,
                showsTools ? offer.shown() : List.of(),
                conversation.ending() != Conversation.Ending.CLOSED,
                variables(conversation.variables()));
    }

    private Map<String, JsonNode> variables(TemplateVariables given) {
        Map<String, JsonNode> variables = new HashMap<>();
        if (given.thinking() != null) {
            variables.put("enable_thinking", BooleanNode.valueOf(given.thinking()));
            variables.put("thinking", BooleanNode.valueOf(given.thinking()));
        }
        if (given.reasoningEffort() != null) {
            variables.put("reasoning_effort", TextNode.valueOf(given.reasoningEffort()));
        }
        variables.putAll(given.extra());
        variables.replaceAll((name, value) -> literals.hide(value));
        return variables;
    }

    private static Grammar grammar(
            Style style, Offer offer, Conversation conversation, boolean thinking, String prompt) {
        Gbnf gbnf = new Gbnf();
        ReasoningSyntax reasoning = style.reasoning();
        List<String> answers = new ArrayList<>();
        if (!offer.callable().isEmpty()) {
            answers.add(new CallGrammar(gbnf, style.calls()).calls(offer.callable(), offer.several()));
        }
        if (offer.forced()) {
            return gbnf.build(answers.getFirst());
        }
        JsonNode schema = conversation.format() instanceof ResponseFormat.JsonSchema given
                ? SchemaTypes.requireKnown(given.schema())
                : Renderer.JSON.createObjectNode().put("type", "object");
        answers.add(Gbnf.literal(reasoning.answer()) + " " + gbnf.schema(schema));
        boolean mayThink = style.hasOwnReasoning()
                && !Objects.equals(conversation.variables().thinking(), false)
                && !prompt.stripTrailing().endsWith(reasoning.close());
        String thought =
                thinking || mayThink ? gbnf.textUntil(reasoning.close()) + " " + Gbnf.literal(reasoning.after()) : "";
        String before = thinking || !mayThink ? thought : "(" + Gbnf.literal(reasoning.open()) + " " + thought + ")?";
        return gbnf.build(before + " (" + String.join(" | ", answers) + ")");
    }

    /** The model sees these tools all the same, so it is kept from beginning a call of one. */
    private static @Nullable Grammar withoutBarredCalls(Style style, Offer offer) {
        if (offer.barred().isEmpty()) {
            return null;
        }
        Gbnf gbnf = new Gbnf();
        return gbnf.build(gbnf.textWithout(
                style.syntax().startsOfCalls(offer.barred(), offer.callable().keySet())));
    }

    /** Some files name the wrong end token, and a model that is given ChatML has none for it. */
    private List<String> stops(Style style) {
        String end = style.can().endOfTurn();
        return end.isEmpty()
                        || end.equals(vocabulary.eosToken())
                        || (style.reasoning().markers() + style.calls().markers()).contains(end)
                ? List.of()
                : List.of(end);
    }
}
