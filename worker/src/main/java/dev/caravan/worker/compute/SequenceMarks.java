package dev.caravan.worker.compute;

/** Numbered points that a sequence can be taken back to after guesses, where truncating it would not do. */
public interface SequenceMarks {
    /** Marks where the sequence is now. */
    void set(int mark, int sequence);

    /** For recurrent state. The caller then truncates the sequence to the mark's length. */
    void returnTo(int mark, int sequence);

    void drop(int mark);
}
