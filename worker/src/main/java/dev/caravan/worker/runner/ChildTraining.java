package dev.caravan.worker.runner;

import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.proto.runner.Load;
import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.worker.probe.Probe;
import dev.caravan.worker.telemetry.Machine;
import java.io.IOException;
import java.io.OutputStream;
import java.util.List;
import javax.imageio.ImageIO;

/** Uses what runners, probes and encoders use, for the JDK to record in their ahead-of-time cache. */
final class ChildTraining {
    private ChildTraining() {}

    static void main() throws IOException {
        System.setProperty("java.awt.headless", "true");
        System.setProperty("slf4j.provider", "org.slf4j.helpers.NOP_FallbackServiceProvider");
        Rehearsal.run();
        var _ = RunnerOrder.parseFrom(RunnerOrder.newBuilder()
                .setLoad(Load.getDefaultInstance())
                .build()
                .toByteArray());
        new Reporter(OutputStream.nullOutputStream()).listening(0);
        ObjectMapper json = new ObjectMapper();
        json.readValue(json.writeValueAsString(new Probe.Order(1, List.of(), "", 0)), Probe.Order.class);
        var _ = new Machine();
        ImageIO.getReaderFormatNames();
        // Not by NativeExit: the JDK writes the cache as it ends.
        System.exit(0);
    }
}
