package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.StructLayout;
import java.lang.invoke.VarHandle;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** The C structs that Caravan reads or writes. A test checks each against llama.cpp's headers with a C compiler. */
@SuppressWarnings("ImmutableEnumChecker") // A layout is immutable, but not marked so.
public enum NativeStruct {
    MODEL_PARAMETERS(
            "llama_model_params",
            fields(ADDRESS, "devices tensor_buft_overrides"),
            fields(JAVA_INT, "n_gpu_layers split_mode load_mode lazy_mode main_gpu"),
            fields(ADDRESS, "tensor_split progress_callback progress_callback_user_data kv_overrides"),
            fields(JAVA_BOOLEAN, "vocab_only check_tensors use_extra_bufts no_host no_alloc load_mtp")),
    BUFFER_OVERRIDE("llama_model_tensor_buft_override", fields(ADDRESS, "pattern buft")),
    CONTEXT_PARAMETERS(
            "llama_context_params",
            fields(JAVA_INT, "n_ctx n_batch n_ubatch n_seq_max n_rs_seq n_outputs_max n_outputs_max_per_seq"),
            fields(JAVA_INT, "n_threads n_threads_batch"),
            fields(JAVA_INT, "ctx_type rope_scaling_type pooling_type attention_type flash_attn_type"),
            fields(JAVA_FLOAT, "rope_freq_base rope_freq_scale"),
            fields(JAVA_FLOAT, "yarn_ext_factor yarn_attn_factor yarn_beta_fast yarn_beta_slow"),
            fields(JAVA_INT, "yarn_orig_ctx"),
            fields(JAVA_FLOAT, "defrag_thold"),
            fields(ADDRESS, "cb_eval cb_eval_user_data"),
            fields(JAVA_INT, "type_k type_v"),
            fields(ADDRESS, "abort_callback abort_callback_data"),
            fields(JAVA_BOOLEAN, "embeddings offload_kqv no_perf op_offload swa_full kv_unified"),
            fields(ADDRESS, "samplers"),
            fields(JAVA_LONG, "n_samplers"),
            fields(ADDRESS, "ctx_other")),
    BATCH("llama_batch", fields(JAVA_INT, "n_tokens"), fields(ADDRESS, "token embd pos n_seq_id seq_id logits")),
    CANDIDATE("llama_token_data", fields(JAVA_INT, "id"), fields(JAVA_FLOAT, "logit p")),
    CANDIDATES(
            "llama_token_data_array",
            fields(ADDRESS, "data"),
            fields(JAVA_LONG, "size selected"),
            fields(JAVA_BOOLEAN, "sorted")),
    TENSOR(
            "ggml_tensor",
            fields(JAVA_INT, "type"),
            fields(ADDRESS, "buffer"),
            fields(MemoryLayout.sequenceLayout(4, JAVA_LONG), "ne nb"),
            fields(JAVA_INT, "op"),
            fields(MemoryLayout.sequenceLayout(16, JAVA_INT), "op_params"),
            fields(JAVA_INT, "flags"),
            fields(MemoryLayout.sequenceLayout(10, ADDRESS), "src"),
            fields(ADDRESS, "view_src"),
            fields(JAVA_LONG, "view_offs"),
            fields(ADDRESS, "data"),
            fields(MemoryLayout.sequenceLayout(64, JAVA_BYTE), "name"),
            fields(ADDRESS, "extra"),
            fields(MemoryLayout.sequenceLayout(8, JAVA_BYTE), "padding")),
    TYPE_TRAITS(
            "ggml_type_traits",
            fields(ADDRESS, "type_name"),
            fields(JAVA_LONG, "blck_size blck_size_interleave type_size"),
            fields(JAVA_BOOLEAN, "is_quantized"),
            fields(ADDRESS, "to_float from_float_ref")),
    THREAD_POOL_PARAMETERS(
            "ggml_threadpool_params",
            fields(MemoryLayout.sequenceLayout(512, JAVA_BOOLEAN), "cpumask"),
            fields(JAVA_INT, "n_threads prio poll"),
            fields(JAVA_BOOLEAN, "strict_cpu paused")),
    GGML_PARAMETERS(
            "ggml_init_params",
            fields(JAVA_LONG, "mem_size"),
            fields(ADDRESS, "mem_buffer"),
            fields(JAVA_BOOLEAN, "no_alloc")),
    GGUF_PARAMETERS("gguf_init_params", fields(JAVA_BOOLEAN, "no_alloc"), fields(ADDRESS, "ctx")),
    DEVICE_PROPERTIES(
            "ggml_backend_dev_props",
            fields(ADDRESS, "name description"),
            fields(JAVA_LONG, "memory_free memory_total"),
            fields(JAVA_INT, "type"),
            fields(ADDRESS, "device_id"),
            fields(MemoryLayout.sequenceLayout(5, JAVA_BOOLEAN), "caps")),
    ENCODER_PARAMETERS(
            "mtmd_context_params",
            fields(JAVA_BOOLEAN, "use_gpu"),
            fields(ADDRESS, "device"),
            fields(JAVA_BOOLEAN, "print_timings"),
            fields(JAVA_INT, "n_threads"),
            fields(ADDRESS, "image_marker media_marker"),
            fields(JAVA_INT, "flash_attn_type"),
            fields(JAVA_BOOLEAN, "warmup"),
            fields(JAVA_INT, "image_min_tokens image_max_tokens"),
            fields(ADDRESS, "cb_eval cb_eval_user_data"),
            fields(JAVA_INT, "batch_max_tokens"),
            fields(ADDRESS, "progress_callback progress_callback_user_data")),
    ENCODER_TEXT(
            "mtmd_input_text",
            fields(ADDRESS, "text"),
            fields(JAVA_LONG, "text_len"),
            fields(JAVA_BOOLEAN, "add_special parse_special")),
    ENCODER_BITMAP("mtmd_helper_bitmap_wrapper", fields(ADDRESS, "bitmap video_ctx")),
    ENCODER_POSITION("mtmd_decoder_pos", fields(JAVA_INT, "t x y z")),
    RESOURCE_USAGE(
            "rusage",
            fields(MemoryLayout.sequenceLayout(2, JAVA_LONG), "ru_utime ru_stime"),
            fields(JAVA_LONG, "ru_maxrss ru_ixrss ru_idrss ru_isrss ru_minflt ru_majflt ru_nswap ru_inblock"),
            fields(JAVA_LONG, "ru_oublock ru_msgsnd ru_msgrcv ru_nsignals ru_nvcsw ru_nivcsw")),
    QUANTIZE_PARAMETERS(
            "llama_model_quantize_params",
            fields(JAVA_INT, "nthread ftype output_tensor_type token_embedding_type"),
            fields(JAVA_BOOLEAN, "allow_requantize quantize_output_tensor only_copy pure keep_split dry_run"),
            fields(ADDRESS, "imatrix kv_overrides tt_overrides prune_layers"),
            fields(JAVA_LONG, "max_buf_size"));

    private final StructLayout layout;

    NativeStruct(String name, MemoryLayout[]... runs) {
        List<MemoryLayout> members = new ArrayList<>();
        long end = 0;
        long alignment = 1;
        for (MemoryLayout field : Stream.of(runs).flatMap(Stream::of).toList()) {
            end = pad(members, end, field.byteAlignment()) + field.byteSize();
            alignment = Math.max(alignment, field.byteAlignment());
            members.add(field);
        }
        pad(members, end, alignment);
        layout = MemoryLayout.structLayout(members.toArray(MemoryLayout[]::new)).withName(name);
    }

    /** It and its fields have their C names. */
    public StructLayout layout() {
        return layout;
    }

    /** For a hot path, which keeps it in a constant. */
    public long offsetOf(String field) {
        return layout.byteOffset(MemoryLayout.PathElement.groupElement(field));
    }

    /** Fails if the value is not of the field's type. */
    public void set(MemorySegment struct, String field, Object value) {
        handle(field).set(struct, 0L, value);
    }

    public Object get(MemorySegment struct, String field) {
        return handle(field).get(struct.reinterpret(layout.byteSize()), 0L);
    }

    private VarHandle handle(String field) {
        return layout.varHandle(MemoryLayout.PathElement.groupElement(field));
    }

    private static MemoryLayout[] fields(MemoryLayout type, String names) {
        return Stream.of(names.split(" ", -1)).map(type::withName).toArray(MemoryLayout[]::new);
    }

    private static long pad(List<MemoryLayout> members, long end, long alignment) {
        long gap = Math.floorMod(-end, alignment);
        if (gap > 0) {
            members.add(MemoryLayout.paddingLayout(gap));
        }
        return end + gap;
    }
}
