package dev.caravan.worker.probe;

import dev.caravan.worker.llama.Device;
import java.util.List;

/**
 * What a node computes on. It is looked at in every start, since drivers and limits change.
 *
 * @param devices the GPUs that the layers go on, or the CPU
 * @param threads what runners compute with
 * @param problems why a GPU's back end is not in use
 */
public record Survey(String machineModel, List<Part> devices, int threads, List<String> problems) {
    /**
     * One device.
     *
     * @param memoryBytes what a GPU may use; 0 for the CPU
     * @param ownMemory that memory is not the machine's
     */
    public record Part(String name, String description, String busId, long memoryBytes, boolean ownMemory) {}

    public List<String> names() {
        return devices.stream().map(Part::name).toList();
    }

    public boolean onGpu() {
        return !names().equals(List.of(Device.CPU_NAME));
    }

    public boolean ownMemory() {
        return devices.stream().allMatch(Part::ownMemory);
    }

    /** Equal for two surveys if timings and proofs hold for both. */
    public String identity() {
        return devices.stream()
                        .map(device -> device.name + " " + device.description)
                        .toList() + ", " + threads + " threads";
    }
}
