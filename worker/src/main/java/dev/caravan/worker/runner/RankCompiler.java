package dev.caravan.worker.runner;

import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import javax.management.JMException;
import javax.management.JMRuntimeException;
import javax.management.ObjectName;

/** Lets the optimizing compiler have an all-reduce's path. That takes time and memory, which pay only in a tensor split. */
final class RankCompiler {
    private RankCompiler() {}

    /** A runner's JVM starts before its shard is known, so this cannot be a flag. */
    static void enable() {
        String scripts = System.getProperty("caravan.scripts");
        if (scripts == null) {
            return;
        }
        try {
            ManagementFactory.getPlatformMBeanServer()
                    .invoke(
                            new ObjectName("com.sun.management:type=DiagnosticCommand"),
                            "compilerDirectivesAdd",
                            new Object[] {new String[] {"\"" + Path.of(scripts, "rank-compiler.json") + "\""}},
                            new String[] {String[].class.getName()});
        } catch (JMException | JMRuntimeException e) {
            // Only speed depends on it.
            System.err.println("All-reduces stay with the quick compiler: " + e.getMessage());
        }
    }
}
