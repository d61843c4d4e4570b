package dev.caravan.worker.runner;

import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.supervise.Standby;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.util.List;

/** The process that holds one shard. llama.cpp aborts on a failed assertion, so it never runs in a node's JVM. */
public final class RunnerMain {
    private RunnerMain() {}

    public static void main(String[] args) throws IOException {
        NativeExit.after(() -> serve(List.of(args).contains(Standby.FLAG)));
    }

    private static void serve(boolean standingBy) throws IOException {
        // Standard output carries the reports, so nothing else may write to it.
        Reporter reporter = new Reporter(new FileOutputStream(FileDescriptor.out));
        System.setOut(System.err);
        if (standingBy) {
            Rehearsal.run();
            reporter.standingBy();
        }
        RunnerOrder first = RunnerOrder.parseDelimitedFrom(System.in);
        if (first == null) {
            return;
        }
        Thread.currentThread().setName("compute");
        try {
            Runner runner = new Runner(first.getLoad(), reporter);
            Thread.ofPlatform().name("orders").daemon().start(() -> followNode(runner));
            runner.run();
        } catch (Throwable e) {
            reporter.failed(e);
        }
        NativeExit.now(1);
    }

    /** The pipe closes however the node ends, even by {@code kill -9}. */
    private static void followNode(Runner runner) {
        try {
            for (RunnerOrder order; (order = RunnerOrder.parseDelimitedFrom(System.in)) != null; ) {
                runner.take(order);
            }
        } catch (IOException e) {
            System.err.println("Cannot read the node's orders: " + e);
        }
        NativeExit.now(0);
    }
}
