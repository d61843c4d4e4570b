// Kernels exist by name alone. Asking for one that Metal's sources lack ends the process, as it does on a Mac.
#include <set>

#include "stand_in.h"

struct ggml_metal_pipeline {};
struct ggml_metal_cv {};
struct ggml_metal_encoder {};

struct ggml_metal_library {
    ggml_metal_device_t device;
    std::set<std::string> compiled;
};

static const std::set<std::string> KERNELS = {
#include "kernel_names.inc"
};

static ggml_metal_pipeline any_pipeline;
static ggml_metal_cv any_constants;
static ggml_metal_encoder any_encoder;

ggml_metal_library_t new_library(ggml_metal_device_t device) { return new ggml_metal_library{device, {}}; }

extern "C" {

ggml_metal_device_t ggml_metal_library_get_device(ggml_metal_library_t library) { return library->device; }

ggml_metal_pipeline_with_params ggml_metal_library_get_pipeline(ggml_metal_library_t library, const char * name) {
    ggml_metal_pipeline_with_params found{};
    found.pipeline = library->compiled.count(name) ? &any_pipeline : nullptr;
    return found;
}

ggml_metal_pipeline_with_params ggml_metal_library_compile_pipeline(
        ggml_metal_library_t library, const char * kernel, const char * name, ggml_metal_cv_t) {
    if (!KERNELS.count(kernel)) {
        GGML_LOG_ERROR("kernel not found in any metal library: %s\n", kernel);
        abort();
    }
    library->compiled.insert(name);
    return ggml_metal_library_get_pipeline(library, name);
}

int ggml_metal_pipeline_max_theads_per_threadgroup(ggml_metal_pipeline_with_params) { return 1024; }
void ggml_metal_pipeline_free(ggml_metal_pipeline_t) {}

ggml_metal_cv_t ggml_metal_cv_init() { return &any_constants; }
void ggml_metal_cv_free(ggml_metal_cv_t) {}
void ggml_metal_cv_set_bool(ggml_metal_cv_t, bool, int32_t) {}
void ggml_metal_cv_set_int16(ggml_metal_cv_t, int16_t, int32_t) {}
void ggml_metal_cv_set_int32(ggml_metal_cv_t, int32_t, int32_t) {}

ggml_metal_encoder_t ggml_metal_encoder_init(ggml_metal_cmd_buf_t, bool) { return &any_encoder; }
void ggml_metal_encoder_free(ggml_metal_encoder_t) {}
void ggml_metal_encoder_debug_group_pop(ggml_metal_encoder_t) {}
void ggml_metal_encoder_debug_group_push(ggml_metal_encoder_t, const char *) {}
void ggml_metal_encoder_dispatch_threadgroups(ggml_metal_encoder_t, int, int, int, int, int, int) {}
void ggml_metal_encoder_end_encoding(ggml_metal_encoder_t) {}
void ggml_metal_encoder_memory_barrier(ggml_metal_encoder_t) {}
void ggml_metal_encoder_set_buffer(ggml_metal_encoder_t, ggml_metal_buffer_id, int) {}
void ggml_metal_encoder_set_bytes(ggml_metal_encoder_t, void *, size_t, int) {}
void ggml_metal_encoder_set_pipeline(ggml_metal_encoder_t, ggml_metal_pipeline_with_params chosen) { GGML_ASSERT(chosen.pipeline); }
void ggml_metal_encoder_set_threadgroup_memory_size(ggml_metal_encoder_t, size_t, int) {}

}
