package dev.caravan.worker.link;

import dev.caravan.worker.compute.AllReduce;
import dev.caravan.worker.compute.SumTag;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;

/** Sums over a full mesh of links, always in rank order, so that every rank gets the same bits. */
public final class MeshAllReduce implements AllReduce.Tagged {
    /** Ranks finish a block at about the same time, so the other's frame is usually less than this away. */
    public static final long SPIN_NANOS = TimeUnit.MILLISECONDS.toNanos(2);

    /** Past this many floats, bandwidth costs more than a second round trip does. */
    private static final int SCATTER_FROM = 32 * 1024;

    private static final int BLOCK = 4096;

    private final int rank;
    private final int worldSize;
    private final Frame outgoing = new Frame();
    private final float[] total = new float[BLOCK];
    private final float[] term = new float[BLOCK];
    private final MemorySegment totalBytes = MemorySegment.ofArray(total);
    private final MemorySegment termBytes = MemorySegment.ofArray(term);
    private Link[] peers = new Link[0];
    private Frame[] received = new Frame[0];
    private int tag;

    public MeshAllReduce(int rank, int worldSize) {
        this.rank = rank;
        this.worldSize = worldSize;
    }

    /** Waits for the links to all other ranks. */
    public void connect(LinkHub hub) {
        peers = IntStream.range(0, worldSize)
                .filter(other -> other != rank)
                .mapToObj(hub::linkTo)
                .toArray(Link[]::new);
        received = new Frame[peers.length];
    }

    @Override
    public void sum(MemorySegment values, int count, int tag) {
        this.tag = tag;
        if (worldSize == 2 || count < SCATTER_FROM) {
            broadcast(values, 0, count);
            addUp(values, 0, count);
        } else {
            scatterAndGather(values, count);
        }
        for (Link peer : peers) {
            peer.flush();
        }
    }

    /** Each rank sums one slice and shares the result, so its traffic does not grow with the number of ranks. */
    private void scatterAndGather(MemorySegment values, int count) {
        for (int peer = 0; peer < peers.length; peer++) {
            peers[peer].send(fill(values, sliceStart(rankOf(peer), count), sliceStart(rankOf(peer) + 1, count)));
        }
        addUp(values, sliceStart(rank, count), sliceStart(rank + 1, count));
        broadcast(values, sliceStart(rank, count), sliceStart(rank + 1, count));
        for (int peer = 0; peer < peers.length; peer++) {
            int start = sliceStart(rankOf(peer), count);
            int length = sliceStart(rankOf(peer) + 1, count) - start;
            Frame slice = take(peer, length);
            slice.getBytes(values, (long) start * Float.BYTES, length * Float.BYTES);
            peers[peer].recycle(slice);
        }
    }

    private void broadcast(MemorySegment values, int start, int end) {
        Frame frame = fill(values, start, end);
        for (Link peer : peers) {
            peer.send(frame);
        }
    }

    private Frame fill(MemorySegment values, int start, int end) {
        return outgoing.clear().putInt(tag).putBytes(values, (long) start * Float.BYTES, (end - start) * Float.BYTES);
    }

    private void addUp(MemorySegment values, int start, int end) {
        for (int peer = 0; peer < peers.length; peer++) {
            received[peer] = take(peer, end - start);
        }
        for (int at = start; at < end; at += BLOCK) {
            int length = Math.min(BLOCK, end - at);
            readBlock(0, values, at, length, totalBytes);
            for (int other = 1; other < worldSize; other++) {
                readBlock(other, values, at, length, termBytes);
                for (int i = 0; i < length; i++) {
                    total[i] += term[i];
                }
            }
            MemorySegment.copy(totalBytes, 0, values, (long) at * Float.BYTES, (long) length * Float.BYTES);
        }
        for (int peer = 0; peer < peers.length; peer++) {
            peers[peer].recycle(received[peer]);
        }
    }

    private void readBlock(int from, MemorySegment own, int at, int length, MemorySegment target) {
        if (from == rank) {
            MemorySegment.copy(own, (long) at * Float.BYTES, target, 0, (long) length * Float.BYTES);
        } else {
            received[from < rank ? from : from - 1].getBytes(target, 0, length * Float.BYTES);
        }
    }

    private Frame take(int peer, int floats) {
        Frame frame = peers[peer].take(SPIN_NANOS);
        SumTag.requireSame(tag, frame.getInt());
        if (frame.remaining() != floats * Float.BYTES) {
            throw new IllegalStateException(
                    "Rank %d sent %d bytes for a sum of %d floats".formatted(rankOf(peer), frame.remaining(), floats));
        }
        return frame;
    }

    private int rankOf(int peer) {
        return peer < rank ? peer : peer + 1;
    }

    private int sliceStart(int owner, int count) {
        return (int) ((long) count * owner / worldSize);
    }
}
