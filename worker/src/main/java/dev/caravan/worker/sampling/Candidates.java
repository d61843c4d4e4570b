package dev.caravan.worker.sampling;

import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.NativeStruct;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A {@code llama_token_data_array} and its Java mirror. One serves all of a thread's samplers. */
public final class Candidates {
    // The mirror has a candidate's fields as ints.
    private static final int FIELDS = (int) NativeStruct.CANDIDATE.layout().byteSize() / Integer.BYTES;
    private static final int ID = (int) NativeStruct.CANDIDATE.offsetOf("id") / Integer.BYTES;
    private static final int LOGIT = (int) NativeStruct.CANDIDATE.offsetOf("logit") / Integer.BYTES;
    private static final int PROBABILITY = (int) NativeStruct.CANDIDATE.offsetOf("p") / Integer.BYTES;

    private static final long SIZE = NativeStruct.CANDIDATES.offsetOf("size");
    private static final long SELECTED = NativeStruct.CANDIDATES.offsetOf("selected");
    private static final long SORTED = NativeStruct.CANDIDATES.offsetOf("sorted");

    private final Arena arena = Arena.ofAuto();
    private final MemorySegment header = arena.allocate(NativeStruct.CANDIDATES.layout());
    private final MemorySegment data;
    private final int[] entries;
    private final int[] spareIds;
    private final TopLogits top = new TopLogits();
    final Nucleus nucleus = new Nucleus();
    private int size;

    public Candidates(int vocabularySize) {
        entries = new int[FIELDS * vocabularySize];
        spareIds = new int[vocabularySize];
        data = arena.allocate(JAVA_INT, entries.length);
        NativeStruct.CANDIDATES.set(header, "data", data);
    }

    /** Takes the largest {@code shortlist} logits, or all of them for 0. */
    void fill(float[] logits, int shortlist) {
        if (shortlist == 0) {
            fillFrom(logits, Float.NEGATIVE_INFINITY);
            return;
        }
        size = 0;
        top.select(logits, logits.length, shortlist);
        for (int place = 0; place < top.size(); place++) {
            add(top.id(place), logits[top.id(place)]);
        }
    }

    /** Takes the logits that are at least that. */
    void fillFrom(float[] logits, float least) {
        size = 0;
        for (int id = 0; id < logits.length; id++) {
            if (logits[id] >= least) {
                add(id, logits[id]);
            }
        }
    }

    /** With no logits, each has 0. */
    void fillWith(int[] tokens, int count, float @Nullable [] logits) {
        size = 0;
        for (int i = 0; i < count; i++) {
            add(tokens[i], logits == null ? 0 : logits[tokens[i]]);
        }
    }

    /** Room for the whole vocabulary. */
    int[] spareIds() {
        return spareIds;
    }

    /** Whether any two neighbours among the first so many are equal. */
    boolean hasTie(int count) {
        for (int i = 1; i < Math.min(size, count); i++) {
            if (logit(i) == logit(i - 1)) {
                return true;
            }
        }
        return false;
    }

    void fillWith(int token) {
        size = 0;
        add(token, 0);
    }

    /** Runs llama.cpp samplers over the candidates, in order. */
    void apply(List<MemorySegment> samplers) {
        if (samplers.isEmpty() || size == 0) {
            return;
        }
        MemorySegment.copy(entries, 0, data, JAVA_INT, 0, FIELDS * size);
        header.set(JAVA_LONG, SIZE, size);
        header.set(JAVA_LONG, SELECTED, -1);
        header.set(JAVA_BOOLEAN, SORTED, false);
        for (int i = 0; i < samplers.size(); i++) {
            SamplerFunctions.apply(samplers.get(i), header);
        }
        size = (int) header.get(JAVA_LONG, SIZE);
        MemorySegment.copy(data, JAVA_INT, 0, entries, 0, FIELDS * size);
    }

    void dropBanned() {
        int count = size;
        size = 0;
        for (int i = 0; i < count; i++) {
            add(id(i), logit(i));
        }
    }

    int size() {
        return size;
    }

    int id(int index) {
        return entries[FIELDS * index + ID];
    }

    float logit(int index) {
        return Float.intBitsToFloat(entries[FIELDS * index + LOGIT]);
    }

    private void add(int id, float logit) {
        if (logit > Float.NEGATIVE_INFINITY) {
            entries[FIELDS * size + ID] = id;
            entries[FIELDS * size + LOGIT] = Float.floatToRawIntBits(logit);
            entries[FIELDS * size++ + PROBABILITY] = 0;
        }
    }
}
