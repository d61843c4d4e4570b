package dev.caravan.deploy.cluster;

import java.util.Comparator;
import java.util.PriorityQueue;
import java.util.Queue;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/**
 * Lets a few test classes run at once, since each spends much of its time waiting for a timeout or for one process. Those
 * with the lowest {@link Order} go first, which is for the longest. JUnit's own limit would not hold: its pool adds a
 * thread whenever a test waits for a future.
 */
public final class Turns implements BeforeAllCallback, AfterAllCallback {
    private static final Queue<Class<?>> WAITING = new PriorityQueue<>(Comparator.comparingInt(Turns::orderOf));

    private static int free = Integer.getInteger(
            "caravan.classesAtOnce", Math.min(4, Runtime.getRuntime().availableProcessors() + 1));

    @Override
    public void beforeAll(ExtensionContext context) throws Exception {
        Class<?> tests = context.getRequiredTestClass();
        synchronized (WAITING) {
            WAITING.add(tests);
        }
        try {
            // The device is timed while nothing else runs, and meanwhile every class joins the queue.
            TestCluster.measuredHardware();
        } finally {
            awaitTurn(tests);
        }
    }

    @Override
    public void afterAll(ExtensionContext context) {
        synchronized (WAITING) {
            free++;
            WAITING.notifyAll();
        }
    }

    private static void awaitTurn(Class<?> tests) throws InterruptedException {
        synchronized (WAITING) {
            while (free == 0 || !tests.equals(WAITING.peek())) {
                WAITING.wait();
            }
            WAITING.remove();
            free--;
            WAITING.notifyAll();
        }
    }

    private static int orderOf(Class<?> tests) {
        Order order = tests.getAnnotation(Order.class);
        return order == null ? Order.DEFAULT : order.value();
    }
}
