package dev.caravan.worker.probe;

import dev.caravan.shared.state.KernelSpeeds;

/** How fast a node's devices are together, in the units of {@link NodeInfo.Hardware}. */
public record Timings(double decodeBytesPerSecond, double promptBytesPerSecond, KernelSpeeds kernels) {}
