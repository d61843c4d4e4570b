// A stand-in for the Objective-C half of llama.cpp's Metal back end. The C++ half is llama.cpp's own, so its graph
// reordering, its choice of kernels and its assertions are real. The CPU does the arithmetic.
//
// GGML_METAL_DEVICES   how many GPUs there are
// STAND_IN_MIB         the memory of each
// STAND_IN_VIRTUAL     makes them a virtual machine's, with no SIMD-group operations
#pragma once

#include <string>

#include "ggml-backend-impl.h"
#include "ggml-impl.h"
#include "ggml-metal-device.h"

struct ggml_metal_device {
    ggml_metal_device_props props;
    ggml_metal_library_t library;
    size_t used;
};

ggml_metal_library_t new_library(ggml_metal_device_t device);

// A figure that tests read and set, through stand_in_get and stand_in_set.
long & figure(const std::string & name);
