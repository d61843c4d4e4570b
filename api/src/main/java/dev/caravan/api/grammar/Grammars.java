package dev.caravan.api.grammar;

import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Grammar;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** The grammar that holds a whole answer to a format. */
public final class Grammars {
    private static final Pattern ROOT = Pattern.compile("(?<![\\w-])root\\s*::=");

    private Grammars() {}

    /** Null for free text. Fails as an invalid request that names the fault. */
    public static @Nullable Grammar of(ResponseFormat format) {
        Gbnf gbnf = new Gbnf();
        return switch (format) {
            case ResponseFormat.Text _ -> null;
            case ResponseFormat.JsonObject _ ->
                gbnf.build(gbnf.schema(JsonNodeFactory.instance.objectNode().put("type", "object")));
            case ResponseFormat.JsonSchema(var schema) -> gbnf.build(gbnf.schema(SchemaTypes.requireKnown(schema)));
            case ResponseFormat.RawGrammar(var text) -> raw(text.replaceFirst("^\uFEFF", ""));
        };
    }

    private static Grammar raw(String text) {
        Gbnf.checkSize(text.length());
        if (text.indexOf('\0') >= 0 || !ROOT.matcher(text).find()) {
            throw new CaravanException(Failure.INVALID_REQUEST, "A grammar must be GBNF text with a rule named root.");
        }
        return new Grammar(text);
    }
}
