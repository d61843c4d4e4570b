package dev.caravan.worker.compute;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.worker.llama.LlamaModel;

/**
 * Marks that are spare sequences, and so copy nothing. Recurrent state is shared until the next step writes its own. Of a
 * sliding window only the last cells are shared, which keeps llama.cpp from recycling them.
 */
record SpareSequenceMarks(LlamaMemory memory, int firstSpare) implements SequenceMarks {
    @Override
    public void set(int mark, int sequence) {
        memory.share(
                sequence,
                firstSpare + mark,
                memory.isRecurrent() ? 0 : Math.max(0, memory.nextPosition(sequence) - memory.slidingWindow()));
    }

    @Override
    public void returnTo(int mark, int sequence) {
        memory.truncate(sequence, 0);
        memory.share(firstSpare + mark, sequence, 0);
    }

    @Override
    public void drop(int mark) {
        memory.truncate(firstSpare + mark, 0);
    }

    /** How many a shard's context needs. With one step out at a time, a window is cut back before any cell is recycled. */
    static int neededFor(ShardSpec spec, LlamaModel model, ContextNeeds needs) {
        int stages = spec.shard() instanceof Shard.Pipeline ? spec.shard().worldSize() : 1;
        boolean windowed = model.slidingWindow() > 0;
        return !needs.separateCaches() && (model.isRecurrent() ? !windowed : windowed && stages > 1)
                ? spec.options().marks(stages)
                : 0;
    }
}
