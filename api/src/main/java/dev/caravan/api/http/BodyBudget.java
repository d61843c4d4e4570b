package dev.caravan.api.http;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * Bounds the bytes of the requests that a node holds. Large ones may take three quarters, so that small ones pass
 * them, and each kind is let in by its order of arrival. For any thread.
 */
final class BodyBudget {
    static final int SMALL_BYTES = 1 << 20;

    /** With all that it decompresses to and fetches. */
    private static final long MOST_FOR_ONE = 128L << 20;

    private final long total;
    private final Set<Share> waiting = new LinkedHashSet<>();
    private long used;
    private long usedBySmall;

    BodyBudget(long total) {
        this.total = total;
    }

    /** A request is held several times over: as JSON, as a prompt or as files, and on its way to a runner. */
    static BodyBudget ofHeap() {
        return new BodyBudget(Runtime.getRuntime().maxMemory() / 8);
    }

    static ApiError full() {
        return new ApiError(
                429,
                "overloaded",
                "This node holds as many large requests as its memory allows. Try again, or ask another node.");
    }

    Share newShare() {
        return new Share();
    }

    private void letIn() {
        List<Runnable> granted = new ArrayList<>();
        synchronized (this) {
            Set<Boolean> blockedKinds = new HashSet<>();
            for (Share share : List.copyOf(waiting)) {
                boolean large = share.wanted > SMALL_BYTES;
                if (!blockedKinds.contains(large) && share.tryToHold(share.wanted)) {
                    waiting.remove(share);
                    granted.add(share.onGrant);
                } else {
                    blockedKinds.add(large);
                }
            }
        }
        granted.forEach(Runnable::run);
    }

    /** What one request holds. */
    final class Share implements AutoCloseable {
        private long held;
        private long wanted;
        private Runnable onGrant = () -> {};

        /** Calls back, perhaps at once, when it holds that much in all. While it waits it holds nothing, or two could wait for each other. */
        void await(long bytes, Runnable then) {
            synchronized (BodyBudget.this) {
                hold(0);
                wanted = bytes;
                onGrant = then;
                waiting.add(this);
            }
            letIn();
        }

        /** For what turns up after the body. It does not wait. */
        void add(long bytes) {
            synchronized (BodyBudget.this) {
                if (held + bytes > MOST_FOR_ONE) {
                    throw new ApiError(
                            413,
                            "request_too_large",
                            "The request and its files are larger than the limit of 128 MiB.");
                }
                if (!tryToHold(held + bytes)) {
                    throw full();
                }
            }
        }

        Share another() {
            return newShare();
        }

        void shrinkTo(long bytes) {
            synchronized (BodyBudget.this) {
                waiting.remove(this);
                hold(Math.min(held, bytes));
            }
            letIn();
        }

        @Override
        public void close() {
            shrinkTo(0);
        }

        /** On a node that holds next to nothing, a large one is let in however small the heap. */
        private boolean tryToHold(long bytes) {
            long others = used - held;
            boolean fits = bytes > SMALL_BYTES
                    ? others + bytes <= total / 4 * 3 || others <= total / 8
                    : usedBySmall + bytes <= total / 4 || others + bytes <= total;
            if (fits) {
                hold(bytes);
            }
            return fits;
        }

        private void hold(long bytes) {
            used += bytes - held;
            usedBySmall += (bytes > SMALL_BYTES ? 0 : bytes) - (held > SMALL_BYTES ? 0 : held);
            held = bytes;
        }
    }
}
