package dev.caravan.worker.telemetry;

import com.sun.management.OperatingSystemMXBean;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import oshi.hardware.GlobalMemory;
import oshi.hardware.HardwareAbstractionLayer;

/** This machine's memory and load, within the limits of the container that it may be. */
public final class Machine {
    private static final Path CGROUP = Path.of("/sys/fs/cgroup");

    private final OperatingSystemMXBean system = ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);
    private final GlobalMemory memory = hardware().getMemory();

    /** The JVM knows its control group's limit, which OSHI's total leaves out. */
    private final long ramTotal = Math.min(memory.getTotal(), system.getTotalMemorySize());

    static HardwareAbstractionLayer hardware() {
        return System.getProperty("os.name").equals("Linux")
                ? new oshi.nativefree.SystemInfo().getHardware()
                : new oshi.SystemInfo().getHardware();
    }

    long ramTotal() {
        return ramTotal;
    }

    /** With what lies outside its container. */
    long wholeMachineRam() {
        return memory.getTotal();
    }

    long ramAvailable() {
        long available = memory.getAvailable();
        return ramTotal < memory.getTotal()
                ? Math.min(available, Math.max(0, ramTotal - unreclaimableInGroup()))
                : available;
    }

    /** Since the call before, from 0 to 1. */
    double cpuLoad() {
        double load = system.getCpuLoad();
        return load > 0 ? Math.min(load, 1) : 0;
    }

    // A group's plain usage counts cached files, which give way to a model.
    private static long unreclaimableInGroup() {
        for (Path statistics : List.of(CGROUP.resolve("memory.stat"), CGROUP.resolve("memory/memory.stat"))) {
            try (Stream<String> lines = Files.lines(statistics)) {
                return lines.filter(line -> line.matches("(anon|shmem|total_rss) \\d+"))
                        .mapToLong(line -> Long.parseLong(line.substring(line.indexOf(' ') + 1)))
                        .sum();
            } catch (IOException otherVersion) {
                // Only one of the two layouts exists.
            }
        }
        return 0;
    }
}
