package dev.caravan.api.generation;

import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;

/** The time as a request sees it. Its waits go through here too, since they are what makes time pass. */
interface WaitClock extends InstantSource {
    WaitClock SYSTEM = new WaitClock() {
        @Override
        public Instant instant() {
            return Instant.now();
        }

        @Override
        public long nanoTime() {
            return System.nanoTime();
        }

        @Override
        public boolean await(Signal signal, Duration longest) throws InterruptedException {
            return signal.await(longest);
        }
    };

    /** Something to wait for. */
    interface Signal {
        /** Returns whether it came in that time. */
        boolean await(Duration longest) throws InterruptedException;
    }

    /** As {@link System#nanoTime}. */
    long nanoTime();

    /** Returns whether the signal came in that time. */
    boolean await(Signal signal, Duration longest) throws InterruptedException;
}
