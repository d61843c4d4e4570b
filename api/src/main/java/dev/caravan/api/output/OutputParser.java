package dev.caravan.api.output;

import dev.caravan.api.chat.Delta;
import java.util.List;

/** Sorts one answer into text, reasoning and calls as it arrives, with the same result wherever it was cut. */
public interface OutputParser {
    /**
     * Takes the next text.
     *
     * @param control whether it spells a control token, which is dropped unless the format gives it a meaning
     */
    List<Delta> feed(String text, boolean control);

    /** Ends the answer, and releases whatever was held back. */
    List<Delta> finish();

    /** The same for an answer that a limit has cut short: a call that it was in the middle of is dropped. */
    default List<Delta> finishCut() {
        return finish();
    }

    /** Whether what comes next is reasoning. */
    default boolean isThinking() {
        return false;
    }

    /** Whether a call was begun, and ended before its arguments did. */
    default boolean brokeOff() {
        return false;
    }
}
