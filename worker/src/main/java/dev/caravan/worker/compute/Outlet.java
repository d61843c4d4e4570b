package dev.caravan.worker.compute;

import java.util.List;

/** A way out of a model's graph. */
interface Outlet {
    /** The graph's own logits, with nothing taken on the way. */
    Outlet LOGITS = new Outlet() {};

    default boolean givesLogits() {
        return true;
    }

    /** Whether a row is marked as an output. In the last layer, llama.cpp drops those that are not. */
    default boolean isOutput(Step step, int row) {
        return step.wantsLogits(row);
    }

    /** Readies it for the step's rows from {@code start} up to {@code end}. */
    default void expect(int start, int end) {}

    /** Those that must see the graph run. */
    default List<GraphHook> hooks() {
        return List.of();
    }
}
