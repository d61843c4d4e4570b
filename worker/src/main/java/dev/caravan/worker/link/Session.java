package dev.caravan.worker.link;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** One linking of an instance's runners. Losing any of its links ends it: the shards' caches no longer agree. */
final class Session {
    private final String token;
    private final LinkLoop loop;
    private final Map<Integer, Link> links = new ConcurrentHashMap<>();
    private final Queue<Runnable> closers = new ConcurrentLinkedQueue<>();
    private final Queue<Runnable> chores = new ConcurrentLinkedQueue<>();
    private final List<Dialler> diallers = new ArrayList<>();
    private final AtomicReference<@Nullable String> loss = new AtomicReference<>();

    Session(String token, LinkLoop loop) {
        this.token = token;
        this.loop = loop;
    }

    String token() {
        return token;
    }

    @Nullable
    Link linkTo(int peer) {
        return links.get(peer);
    }

    void establish(int peer, Link link) {
        if (links.putIfAbsent(peer, link) != null) {
            lose("Shard %d started again".formatted(peer));
        }
        loop.wake();
    }

    void lose(String cause) {
        loss.compareAndSet(null, cause);
        loop.wake();
    }

    boolean isLost() {
        return loss.get() != null;
    }

    /** For the compute thread: the links that this runner dialled. */
    List<Dialler> diallers() {
        return diallers;
    }

    /** It is run at the next {@link #check}, unless the session is lost first. */
    void onComputeThread(Runnable chore) {
        chores.add(chore);
        loop.wake();
    }

    /** For the compute thread, which calls it around every use of a link. */
    void check() {
        String cause = loss.get();
        if (cause != null) {
            throw new LinkLostException(cause);
        }
        for (Runnable chore; (chore = chores.poll()) != null; ) {
            chore.run();
        }
    }

    void onClose(Runnable closer) {
        closers.add(closer);
    }

    /** For the compute thread, since a call must not be closed while it sends. */
    void close() {
        lose("The links were closed");
        for (Runnable closer; (closer = closers.poll()) != null; ) {
            closer.run();
        }
    }
}
