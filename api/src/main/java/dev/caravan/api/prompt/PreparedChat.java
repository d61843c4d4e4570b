package dev.caravan.api.prompt;

import dev.caravan.api.output.OutputParser;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Prompt;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A conversation made ready for a model. */
public interface PreparedChat {
    Prompt prompt();

    @Nullable
    Grammar grammar();

    /** Texts that end the turn although they are no end token of this model. Match them before parsing. */
    List<String> stops();

    /** What to add to an answer to end its thinking at once. */
    default String endOfThinking() {
        return "";
    }

    /**
     * A new parser, for one answer.
     *
     * @param streamArguments whether a call may begin before its end has been seen; if not, each is whole and valid
     */
    OutputParser parser(boolean streamArguments);
}
