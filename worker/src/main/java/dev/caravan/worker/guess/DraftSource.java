package dev.caravan.worker.guess;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.sampling.Candidates;
import dev.caravan.worker.shard.LocalShard;
import dev.caravan.worker.shard.Order;
import dev.caravan.worker.shard.WholeBackbone;
import java.io.IOException;
import java.util.Arrays;

/** Guesses from a small model that the driver runs whole, with a prefix cache of its own. */
public final class DraftSource implements GuessSource {
    private static final int STEP_ROWS = 256;

    final PrefixCache cache;
    final Marks marks;
    private final TrackRecord track = new TrackRecord();
    private final LocalShard shard;
    private final WholeBackbone model;
    private final int vocabulary;
    private final Order order = new Order(STEP_ROWS);
    private final Candidates candidates;
    private final float[] logits;

    /** The draft's cache must be empty. {@code vocabularySize} is that of the model that it guesses for. */
    public DraftSource(LlamaShard draft, InstanceOptions options, int vocabularySize) throws IOException {
        this.cache = new PrefixCache(
                options.parallelSequences(), options.contextLength() * draft.caches(), draft.rewinding(), null);
        this.marks = new Marks(cache, options.marks(1));
        this.shard = new LocalShard(draft, null, () -> {});
        this.model = new WholeBackbone(shard);
        this.vocabulary = draft.logitsCount();
        this.candidates = new Candidates(vocabularySize);
        this.logits = new float[vocabularySize];
    }

    @Override
    public Guesser open(Answering answer) {
        return new DraftGuesser(this, answer, track, candidates);
    }

    /** Frees its checkpoints, which are native memory. It cannot be used afterwards. */
    public void close() {
        shard.forgetCheckpoints();
    }

    /** Runs a text from where the slot ends up to {@code end}. Returns false if the cells ran out. */
    boolean read(Slot slot, TokenList text, int end, boolean wantsLogits) {
        while (slot.length() < end) {
            int rows = cache.makeRoom(Math.min(STEP_ROWS, end - slot.length()));
            if (rows == 0) {
                return false;
            }
            order.clear();
            for (; rows > 0; rows--) {
                int token = text.get(slot.length());
                order.addRow(
                        token < vocabulary ? token : 0,
                        slot.length(),
                        slot.id(),
                        wantsLogits && slot.length() == end - 1 ? Order.ALL_LOGITS : Order.NO_LOGITS);
                cache.append(slot, token);
            }
            cache.operations().drainTo(order.operations());
            model.finish(order);
        }
        return true;
    }

    /** Those of the last row that was read. The two vocabularies may differ a little at their ends. */
    float[] lastLogits() {
        int shared = Math.min(vocabulary, logits.length);
        System.arraycopy(model.logits(order, order.step().size() - 1), 0, logits, 0, shared);
        Arrays.fill(logits, shared, logits.length, Float.NEGATIVE_INFINITY);
        return logits;
    }
}
