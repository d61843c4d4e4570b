package dev.caravan.worker.compute;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.Locale;

/** Says which of a step's sums a rank has come to. Two of the same size would otherwise add up to rubbish in silence. */
public final class SumTag {
    /** For a sum outside the model's graph. */
    public static final int NONE = -1;

    /** The part of a layer whose partial results are summed. */
    enum Part {
        ATTENTION,
        GROUPED_ATTENTION,
        DELTA_NET,
        DENSE,
        EXPERTS,
        FEED_FORWARD
    }

    private static final List<Part> PARTS = List.of(Part.values());

    private SumTag() {}

    static int of(int layer, Part part) {
        return layer < 0 ? NONE : layer * PARTS.size() + PARTS.indexOf(part);
    }

    public static void requireSame(int own, int other) {
        if (own != other) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "Two ranks came to different sums, %s and %s, so their devices run the model in different orders. Place it as a pipeline."
                            .formatted(describe(own), describe(other)));
        }
    }

    private static String describe(int tag) {
        return tag < 0
                ? "one outside the layers"
                : "layer %d's %s"
                        .formatted(
                                tag / PARTS.size(),
                                PARTS.get(tag % PARTS.size())
                                        .name()
                                        .toLowerCase(Locale.ROOT)
                                        .replace('_', '-'));
    }
}
