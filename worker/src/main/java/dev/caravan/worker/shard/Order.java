package dev.caravan.worker.shard;

import dev.caravan.worker.cache.CacheOperations;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.link.Frame;

/**
 * One step as every shard sees it: cache operations, then rows. On a link it is the operations, each row's position,
 * sequence and wanted logits, any media rows, and then what the shards so far have to report.
 */
public final class Order {
    public static final int NO_LOGITS = -1;
    public static final int ALL_LOGITS = 0;

    private final CacheOperations operations = new CacheOperations();
    private final Step step;
    private final MediaWire media = new MediaWire();
    private final int[] logitsWanted;
    private boolean reloadFailed;
    private long peakMemoryBytes;
    private boolean stale;
    private long totalNanos;
    private long slowestEarlierNanos;
    private long lastNanos;

    public Order(int capacity) {
        step = new Step(capacity);
        logitsWanted = new int[capacity];
    }

    public void clear() {
        operations.clear();
        step.clear();
        reloadFailed = false;
        peakMemoryBytes = 0;
        stale = false;
        setTimes(0, 0, 0);
    }

    /** {@code logits} is one of the two constants, or how many of the largest will do. */
    public void addRow(int token, int position, int sequence, int logits) {
        logitsWanted[step.size()] = logits;
        step.add(token, position, sequence, logits != NO_LOGITS);
    }

    public CacheOperations operations() {
        return operations;
    }

    public Step step() {
        return step;
    }

    public boolean reloadFailed() {
        return reloadFailed;
    }

    /** Summed over the shards that have run it. */
    public long peakMemoryBytes() {
        return peakMemoryBytes;
    }

    /** Its rows follow a wrong guess, so the driver need not run them. */
    public void markStale() {
        stale = true;
    }

    public boolean isStale() {
        return stale;
    }

    /** What the stages so far have computed for, all together. */
    public long totalNanos() {
        return totalNanos;
    }

    /** The part of the stage that ran it last. */
    public long lastNanos() {
        return lastNanos;
    }

    /** The largest part among the stages before that. */
    public long slowestEarlierNanos() {
        return slowestEarlierNanos;
    }

    public void addStageTime(long nanos) {
        setTimes(totalNanos + nanos, Math.max(slowestEarlierNanos, lastNanos), nanos);
    }

    void setTimes(long total, long slowestEarlier, long last) {
        totalNanos = total;
        slowestEarlierNanos = slowestEarlier;
        lastNanos = last;
    }

    int logitsWanted(int row) {
        return logitsWanted[row];
    }

    void report(boolean reloaded, long memoryBytes) {
        reloadFailed |= !reloaded;
        peakMemoryBytes += memoryBytes;
    }

    void write(Frame frame) {
        operations.write(frame);
        frame.putInt(step.size());
        for (int row = 0; row < step.size(); row++) {
            frame.putInt(step.position(row)).putInt(step.sequence(row)).putInt(logitsWanted[row]);
        }
        MediaWire.write(step.media(), frame);
        frame.putLong(totalNanos).putLong(slowestEarlierNanos).putLong(lastNanos);
        writeReport(frame);
    }

    /** Token ids stay with the driver. */
    void read(Frame frame) {
        clear();
        operations.read(frame);
        for (int left = frame.getInt(); left > 0; left--) {
            addRow(0, frame.getInt(), frame.getInt(), frame.getInt());
        }
        media.read(frame, step);
        setTimes(frame.getLong(), frame.getLong(), frame.getLong());
        addReport(frame);
    }

    void writeReport(Frame frame) {
        frame.putInt(reloadFailed ? 1 : 0).putLong(peakMemoryBytes);
    }

    void addReport(Frame frame) {
        report(frame.getInt() == 0, frame.getLong());
    }
}
