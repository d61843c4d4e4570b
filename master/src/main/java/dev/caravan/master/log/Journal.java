package dev.caravan.master.log;

import dev.caravan.proto.cluster.Wire;

/** Where a node keeps its ledger. A call returns once what it was given would survive a crash. */
public interface Journal {
    void append(Wire.Batch batch, Ledger after);

    void replace(Ledger ledger);

    /** Writes the ledger if the last write failed, as one does on a full disk. */
    default void retry(Ledger ledger) {}
}
