package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaModel;
import java.lang.foreign.MemorySegment;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** What a shard does differently for a step of a picture or a sound. */
final class MediaSteps {
    private final String architecture;
    private final LlamaModel model;
    private final Entrance entrance;
    private final Rows rows;
    private final boolean whole;
    private final boolean first;
    private final boolean passesOn;
    private final @Nullable DeepstackHook deepstack;
    private boolean bothWays;

    MediaSteps(Shard shard, Gguf file, LlamaModel model, Role role, Rows rows) {
        this.architecture = file.architecture();
        this.model = model;
        this.entrance = role.entrance();
        this.rows = rows;
        whole = shard.worldSize() == 1;
        int firstLayer = shard instanceof Shard.Pipeline stage ? stage.startLayer() : 0;
        first = firstLayer == 0;
        passesOn = !role.outlet().givesLogits();
        deepstack = !whole && DeepstackHook.serves(architecture, firstLayer + 1)
                ? new DeepstackHook(rows, firstLayer, file.layerCount(), passesOn)
                : null;
    }

    Stream<GraphHook> hooks() {
        return Stream.ofNullable(deepstack);
    }

    /** Why the instance that this shard drives cannot run such rows, if it cannot. */
    Optional<String> objection(int count, int width, boolean oneStep) {
        if (oneStep && count > InstanceOptions.MAX_STEP_TOKENS) {
            return Optional.of(
                    "A picture takes %d tokens, and this model must read it in one step of at most %d. Send a smaller one."
                            .formatted(count, InstanceOptions.MAX_STEP_TOKENS));
        }
        boolean fits = whole
                || ((width == model.width() || DeepstackHook.serves(architecture, width / model.width() - 1))
                        && (entrance.takesPositions() || !model.hasMultiplePositions()));
        return fits
                ? Optional.empty()
                : Optional.of(
                        "A model of the architecture %s takes pictures only on one node.".formatted(architecture));
    }

    /** Called before every step. The switch covers the whole context, and has llama.cpp plan its graph again. */
    void begin(@Nullable MediaRows media, LlamaContext context) {
        if (bothWays != (media != null && media.bothWays())) {
            bothWays = !bothWays;
            context.setCausal(!bothWays);
        }
        if (deepstack != null) {
            deepstack.begin(media);
        }
        if (media != null && first && !whole) {
            long bytes = (long) model.width() * Float.BYTES;
            for (int row = 0; row < media.count(); row++) {
                MemorySegment.copy(media.values(), media.offsetOf(row), rows.values(), rows.bytesOf(row), bytes);
            }
        }
    }

    void feed(LlamaBatch batch, MediaRows media) {
        entrance.feedMedia(batch, media);
        batch.setPositions(media.positions());
    }

    /** Leaves in the step what the next stage needs. */
    void finish(Step step) {
        MediaRows media = step.media();
        if (media != null && (deepstack == null || !deepstack.finish()) && passesOn) {
            step.setMedia(media.withoutValues());
        }
    }
}
