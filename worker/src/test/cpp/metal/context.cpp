// Runs graphs, and counts what would cost time on a GPU.
//
// builds           graphs that were built, and not reused
// waits            times that the caller waited for work that was queued
// cells            the most KV cells that attention has read
// queued           the contexts that have work queued; a test sets it to 0 to let time pass
// always reorder   set by a test, for a back end that ignores the switch
// fail             set by a test, for an error on one of the back end's own threads
#include <algorithm>
#include <cstring>
#include <thread>
#include <vector>

#include "ggml-metal-common.h"
#include "ggml-metal-context.h"
#include "ggml-metal-ops.h"
#include "stand_in.h"

struct ggml_metal {
    ggml_metal_device_t device;
    ggml_backend_t cpu;
    bool reorders;
};

static long bit_of(ggml_metal_t context) { return 1L << context->device->props.device; }

static void queue_work(ggml_metal_t context) { figure("queued") |= bit_of(context); }

static void choose_kernels(ggml_metal_t context, ggml_cgraph * graph) {
    ggml_metal_op_t op = ggml_metal_op_init(context->device, context, graph, 0, graph->n_nodes, true, true, false, 0, 0);
    for (int node = 0; node < ggml_metal_op_n_nodes(op);) {
        node += std::max(1, ggml_metal_op_encode(op, node));
    }
    ggml_metal_op_free(op);
}

// Metal's kernels for many rows take their inputs in half precision.
static bool rounds_inputs(ggml_metal_t context, const ggml_tensor * node) {
    const bool matrix_units = context->device->props.has_simdgroup_mm;
    const bool many_rows = node->op == GGML_OP_MUL_MAT ? ggml_metal_op_mul_mat_use_mm(node, matrix_units)
            : node->op == GGML_OP_MUL_MAT_ID && ggml_metal_op_mul_mat_id_use_mm(node, matrix_units);
    return many_rows && (node->flags & GGML_TENSOR_FLAG_COMPUTE) && node->src[0]->type == GGML_TYPE_F32 &&
           node->src[1]->type == GGML_TYPE_F32;
}

static void run(ggml_metal_t context, ggml_cgraph * graph, int start, int end) {
    if (start < end) {
        ggml_cgraph part = ggml_graph_view(graph, start, end);
        GGML_ASSERT(ggml_backend_graph_compute(context->cpu, &part) == GGML_STATUS_SUCCESS);
    }
}

static void run_rounded(ggml_metal_t context, ggml_cgraph * graph, int index) {
    ggml_tensor * node = graph->nodes[index];
    ggml_tensor * exact[2] = {node->src[0], node->src[1]};
    ggml_tensor rounded[2] = {*exact[0], *exact[1]};
    std::vector<float> values[2];
    for (int side : {0, 1}) {
        const size_t count = ggml_nbytes(exact[side]) / sizeof(float);
        std::vector<ggml_fp16_t> halves(count);
        values[side].resize(count);
        ggml_fp32_to_fp16_row(static_cast<float *>(exact[side]->data), halves.data(), count);
        ggml_fp16_to_fp32_row(halves.data(), values[side].data(), count);
        rounded[side].data = values[side].data();
        node->src[side] = &rounded[side];
    }
    run(context, graph, index, index + 1);
    std::copy(exact, exact + 2, node->src);
}

extern "C" {

ggml_metal_t ggml_metal_init(ggml_metal_device_t device) {
    ggml_backend_t cpu = ggml_backend_init_by_type(GGML_BACKEND_DEVICE_TYPE_CPU, nullptr);
    ggml_backend_reg_t registry = ggml_backend_dev_backend_reg(ggml_backend_get_device(cpu));
    reinterpret_cast<ggml_backend_set_n_threads_t>(ggml_backend_reg_get_proc_address(registry, "ggml_backend_set_n_threads"))(cpu, 1);
    return new ggml_metal{device, cpu, figure("always reorder") || !getenv("GGML_METAL_GRAPH_OPTIMIZE_DISABLE")};
}

void ggml_metal_free(ggml_metal_t context) {
    ggml_backend_free(context->cpu);
    delete context;
}

const char * ggml_metal_get_name(ggml_metal_t context) { return context->device->props.name; }

void ggml_metal_graph_optimize(ggml_metal_t context, ggml_cgraph * graph) {
    figure("builds")++;
    if (context->reorders) {
        figure("reorderings")++;
        ggml_graph_optimize(graph);
    }
}

ggml_status ggml_metal_graph_compute(ggml_metal_t context, ggml_cgraph * graph) {
    queue_work(context);
    choose_kernels(context, graph);
    if (figure("fail")) {
        std::thread([] { GGML_LOG_ERROR("error: tensor 'x' buffer is nil\n"); }).join();
    }
    int done = 0;
    for (int index = 0; index < graph->n_nodes; index++) {
        const ggml_tensor * node = graph->nodes[index];
        if (node->op == GGML_OP_FLASH_ATTN_EXT) {
            figure("cells") = std::max<long>(figure("cells"), node->src[1]->ne[1]);
        } else if (rounds_inputs(context, node)) {
            run(context, graph, done, index);
            run_rounded(context, graph, index);
            done = index + 1;
        }
    }
    run(context, graph, done, graph->n_nodes);
    return GGML_STATUS_SUCCESS;
}

void ggml_metal_synchronize(ggml_metal_t context) {
    figure("waits") += (figure("queued") & bit_of(context)) != 0;
    figure("queued") &= ~bit_of(context);
}

void ggml_metal_set_tensor_async(ggml_metal_t context, ggml_tensor * tensor, const void * from, size_t at, size_t size) {
    GGML_ASSERT(size > 0);
    queue_work(context);
    memcpy(static_cast<char *>(tensor->data) + at, from, size);
}

// Metal cannot wrap an empty range in a buffer.
void ggml_metal_get_tensor_async(ggml_metal_t context, const ggml_tensor * tensor, void * to, size_t at, size_t size) {
    GGML_ASSERT(size > 0);
    queue_work(context);
    memcpy(to, static_cast<char *>(tensor->data) + at, size);
}

bool ggml_metal_cpy_tensor_async(ggml_metal_t, ggml_metal_t target, const ggml_tensor * from, ggml_tensor * to) {
    queue_work(target);
    memcpy(to->data, from->data, ggml_nbytes(from));
    return true;
}

bool ggml_metal_supports_family(ggml_metal_t context, int family) { return family <= context->device->props.gpu_family; }
void ggml_metal_capture_next_compute(ggml_metal_t) {}
void ggml_metal_event_record(ggml_metal_t, ggml_metal_event_t) {}
void ggml_metal_event_wait(ggml_metal_t, ggml_metal_event_t) {}
void ggml_metal_set_abort_callback(ggml_metal_t, ggml_abort_callback, void *) {}
void ggml_metal_set_n_cb(ggml_metal_t, int) {}

}
