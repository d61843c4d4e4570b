package dev.caravan.worker.telemetry;

import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.probe.Probe;
import java.io.IOException;
import java.util.List;

/** The probe process. It takes a {@link Probe.Order} as JSON, or just a thread count, and prints its findings. */
public final class ProbeMain {
    private ProbeMain() {}

    public static void main(String[] arguments) throws IOException {
        Probe.Order order = arguments[0].startsWith("{")
                ? HardwareProbe.JSON.readValue(arguments[0], Probe.Order.class)
                : new Probe.Order(Integer.parseInt(arguments[0]), List.of(), "", 0);
        NativeExit.after(
                () -> System.out.println(HardwareProbe.JSON.writeValueAsString(Probe.run(order, Machine.hardware()))));
    }
}
