package dev.caravan.worker.probe;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/** Notices an NVIDIA GPU on a machine whose libraries have no back end for it. */
final class UnusedGpu {
    /** The driver's own device, a Jetson's, and the library that Windows lends to WSL. */
    private static final List<String> SIGNS = List.of("dev/nvidiactl", "dev/nvgpu", "usr/lib/wsl/lib/libcuda.so.1");

    private UnusedGpu() {}

    /** Says how to use it, if there is one under that root. */
    static Optional<String> in(Path root, String architecture) {
        if (SIGNS.stream().map(root::resolve).noneMatch(Files::exists)) {
            return Optional.empty();
        }
        return Optional.of(
                "This machine has an NVIDIA GPU, which these libraries cannot use. "
                        + (architecture.equals("aarch64")
                                ? "There is no CUDA build for ARM: build llama.cpp v0.4.0 with CUDA, and start with CARAVAN_JAVA_OPTIONS=-Dcaravan.natives=FOLDER."
                                : "Install CUDA 13's cuBLAS, and then build Caravan again or install its linux-x64-cuda package."));
    }
}
