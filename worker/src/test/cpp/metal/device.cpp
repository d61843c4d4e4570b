// The GPUs and their memory, which is the machine's.
#include <sys/mman.h>

#include <cstring>
#include <map>

#include "ggml-metal-common.h"
#include "ggml-metal-impl.h"
#include "stand_in.h"

// The build takes ggml_metal_device_supports_op from llama.cpp's Objective-C, where it is plain C.
#include "supports_op.inc"

struct ggml_metal_buffer {
    ggml_metal_device_t device;
    char * bytes;
    size_t size;
    bool owned;
};

struct ggml_metal_event {};

long & figure(const std::string & name) {
    static std::map<std::string, long> figures;
    return figures[name];
}

static void charge(ggml_metal_device_t device, long bytes) {
    device->used += bytes;
    figure(std::string("bytes on ") + device->props.name) = device->used;
}

static ggml_metal_buffer_t new_buffer(ggml_metal_device_t device, void * mapped, size_t size) {
    if (device->used + size > device->props.max_working_set_size) {
        GGML_LOG_ERROR("%s: error: failed to allocate buffer, size = %8.2f MiB\n", device->props.name, size / 1048576.0);
        return nullptr;
    }
    charge(device, size);
    void * bytes = mapped ? mapped : mmap(nullptr, size + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return new ggml_metal_buffer{device, static_cast<char *>(bytes), size, !mapped};
}

extern "C" {

long stand_in_get(const char * name) { return figure(name); }

void stand_in_set(const char * name, long value) { figure(name) = value; }

ggml_metal_device_t ggml_metal_device_init(int index, int) {
    const bool real = !getenv("STAND_IN_VIRTUAL");
    const char * mib = getenv("STAND_IN_MIB");
    auto * device = new ggml_metal_device{};
    ggml_metal_device_props & props = device->props;
    props.device = props.device_virt = index;
    snprintf(props.name, sizeof props.name, "MTL%d", index);
    snprintf(props.desc, sizeof props.desc, real ? "Apple M2 (stand-in)" : "Apple Paravirtual device");
    props.max_buffer_size = props.max_working_set_size = size_t(mib ? atol(mib) : 8192) << 20;
    props.max_theadgroup_memory_size = 32 << 10;
    props.has_simdgroup_reduction = props.has_simdgroup_mm = props.has_bfloat = props.supports_gpu_family_apple7 = real;
    props.has_unified_memory = props.use_shared_buffers = true;
    props.device_id = real ? GGML_METAL_DEVICE_M2 : GGML_METAL_DEVICE_GENERIC;
    props.gpu_family = real ? 8 : 5;
    props.op_offload_min_batch_size = 32;
    device->library = new_library(device);
    return device;
}

void ggml_metal_device_free(ggml_metal_device_t) {}

const char * ggml_metal_device_id_token(ggml_metal_device_id) { return "M2"; }

const ggml_metal_device_props * ggml_metal_device_get_props(ggml_metal_device_t device) { return &device->props; }

ggml_metal_library_t ggml_metal_device_get_library(ggml_metal_device_t device) { return device->library; }

void ggml_metal_device_get_memory(ggml_metal_device_t device, size_t * free, size_t * total) {
    *total = device->props.max_working_set_size;
    *free = *total - device->used;
}

ggml_metal_event_t ggml_metal_device_event_init(ggml_metal_device_t) { return new ggml_metal_event; }

void ggml_metal_device_event_free(ggml_metal_device_t, ggml_metal_event_t event) { delete event; }

void ggml_metal_device_event_synchronize(ggml_metal_device_t, ggml_metal_event_t) {}

ggml_metal_buffer_t ggml_metal_buffer_init(ggml_metal_device_t device, size_t size, bool) {
    return new_buffer(device, nullptr, size);
}

ggml_metal_buffer_t ggml_metal_buffer_map(ggml_metal_device_t device, void * bytes, size_t size, size_t) {
    return new_buffer(device, bytes, size);
}

void ggml_metal_buffer_free(ggml_metal_buffer_t buffer) {
    charge(buffer->device, -long(buffer->size));
    if (buffer->owned) {
        munmap(buffer->bytes, buffer->size + 1);
    }
    delete buffer;
}

void * ggml_metal_buffer_get_base(ggml_metal_buffer_t buffer) { return buffer->bytes; }

bool ggml_metal_buffer_is_shared(ggml_metal_buffer_t) { return true; }

void ggml_metal_buffer_clear(ggml_metal_buffer_t buffer, uint8_t value) { memset(buffer->bytes, value, buffer->size); }

void ggml_metal_buffer_memset_tensor(ggml_metal_buffer_t, ggml_tensor * tensor, uint8_t value, size_t at, size_t size) {
    memset(static_cast<char *>(tensor->data) + at, value, size);
}

void ggml_metal_buffer_set_tensor(ggml_metal_buffer_t, ggml_tensor * tensor, const void * from, size_t at, size_t size) {
    memcpy(static_cast<char *>(tensor->data) + at, from, size);
}

void ggml_metal_buffer_get_tensor(ggml_metal_buffer_t, const ggml_tensor * tensor, void * to, size_t at, size_t size) {
    memcpy(to, static_cast<char *>(tensor->data) + at, size);
}

bool ggml_metal_buffer_cpy_tensor(ggml_metal_buffer_t, const ggml_tensor * from, ggml_tensor * to) {
    memcpy(to->data, from->data, ggml_nbytes(from));
    return true;
}

// Like Metal, it only logs a tensor that lies outside its buffer.
ggml_metal_buffer_id ggml_metal_buffer_get_id(ggml_metal_buffer_t buffer, const ggml_tensor * tensor) {
    const ptrdiff_t at = static_cast<char *>(tensor->data) - buffer->bytes;
    if (at < 0 || at + ggml_nbytes(tensor) > GGML_PAD(buffer->size, 16384)) {
        GGML_LOG_ERROR("%s: error: tensor '%s' buffer is nil\n", __func__, tensor->name);
        return {nullptr, 0};
    }
    return {buffer, size_t(at)};
}

}
