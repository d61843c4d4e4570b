package dev.caravan.worker.compute;

import dev.caravan.worker.llama.LlamaBatch;
import java.util.List;

/** A way into a model's graph. */
interface Entrance {
    /** The floats that it takes for each row. */
    default int width(int rowWidth) {
        return rowWidth;
    }

    /** Called before any of a step runs. */
    default void begin(Step step) {}

    /** The token that stands for a row in the batch. */
    default int token(Step step, int row) {
        return 0;
    }

    /** Has the batch take in the step's rows from {@code start} up to {@code end}. */
    void feed(LlamaBatch batch, int start, int end);

    /** The same for a step of media rows, which are among its activations by now. */
    default void feedMedia(LlamaBatch batch, MediaRows media) {
        feed(batch, 0, media.count());
    }

    /** Whether it can give each row four positions of its own. */
    default boolean takesPositions() {
        return true;
    }

    /** Those that must see the graph run. */
    default List<GraphHook> hooks() {
        return List.of();
    }
}
