package dev.caravan.worker.vocabulary;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeCall;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** llama.cpp's tokenizer. It only reads the vocabulary, so any thread may call it. */
final class VocabularyFunctions {
    private static final FunctionDescriptor TO_INT = FunctionDescriptor.of(JAVA_INT, ADDRESS);
    private static final FunctionDescriptor TO_BOOLEAN = FunctionDescriptor.of(JAVA_BOOLEAN, ADDRESS);
    private static final MethodHandle OF_MODEL =
            LlamaLibrary.function("llama_model_get_vocab", FunctionDescriptor.of(ADDRESS, ADDRESS));
    private static final MethodHandle CHAT_TEMPLATE =
            LlamaLibrary.function("llama_model_chat_template", FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS));
    private static final MethodHandle TYPE = LlamaLibrary.function("llama_vocab_type", TO_INT);
    private static final MethodHandle SIZE = LlamaLibrary.function("llama_vocab_n_tokens", TO_INT);
    private static final MethodHandle BOS = LlamaLibrary.function("llama_vocab_bos", TO_INT);
    private static final MethodHandle EOS = LlamaLibrary.function("llama_vocab_eos", TO_INT);
    private static final MethodHandle ADDS_BOS = LlamaLibrary.function("llama_vocab_get_add_bos", TO_BOOLEAN);
    private static final MethodHandle ADDS_EOS = LlamaLibrary.function("llama_vocab_get_add_eos", TO_BOOLEAN);
    private static final MethodHandle ATTRIBUTES =
            LlamaLibrary.function("llama_vocab_get_attr", FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_INT));
    private static final MethodHandle ENDS =
            LlamaLibrary.function("llama_vocab_is_eog", FunctionDescriptor.of(JAVA_BOOLEAN, ADDRESS, JAVA_INT));
    private static final MethodHandle SUPPRESSED =
            LlamaLibrary.function("llama_vocab_get_suppress_tokens", FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS));
    private static final MethodHandle TOKENIZE = LlamaLibrary.function(
            "llama_tokenize",
            FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS, JAVA_INT, ADDRESS, JAVA_INT, JAVA_BOOLEAN, JAVA_BOOLEAN));
    private static final MethodHandle PIECE = LlamaLibrary.function(
            "llama_token_to_piece",
            FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_INT, ADDRESS, JAVA_INT, JAVA_INT, JAVA_BOOLEAN));

    private static final int USUAL_PIECE_BYTES = 64;

    private final MemorySegment model;
    private final MemorySegment vocabulary;

    VocabularyFunctions(MemorySegment model) {
        this.model = model;
        this.vocabulary = NativeCall.get(() -> (MemorySegment) OF_MODEL.invokeExact(model));
    }

    MemorySegment pointer() {
        return vocabulary;
    }

    boolean hasTokenizer() {
        return NativeCall.get(() -> (int) TYPE.invokeExact(vocabulary)) != 0;
    }

    int size() {
        return NativeCall.get(() -> (int) SIZE.invokeExact(vocabulary));
    }

    int bos() {
        return NativeCall.get(() -> (int) BOS.invokeExact(vocabulary));
    }

    int eos() {
        return NativeCall.get(() -> (int) EOS.invokeExact(vocabulary));
    }

    /** One of the special tokens that are rarely asked for, such as {@code sep}; negative if there is none. */
    int special(String name) {
        return (int) LlamaLibrary.call("llama_vocab_" + name, TO_INT, vocabulary);
    }

    boolean addsSeparator() {
        return (boolean) LlamaLibrary.call("llama_vocab_get_add_sep", TO_BOOLEAN, vocabulary);
    }

    /** A short value of the model's header, or empty. */
    String metadata(String key) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment value = arena.allocate(USUAL_PIECE_BYTES);
            LlamaLibrary.call(
                    "llama_model_meta_val_str",
                    FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS, ADDRESS, JAVA_LONG),
                    model,
                    arena.allocateFrom(key),
                    value,
                    value.byteSize());
            return value.getString(0);
        }
    }

    boolean addsBos() {
        return NativeCall.get(() -> (boolean) ADDS_BOS.invokeExact(vocabulary));
    }

    boolean addsEos() {
        return NativeCall.get(() -> (boolean) ADDS_EOS.invokeExact(vocabulary));
    }

    int attributes(int token) {
        return NativeCall.get(() -> (int) ATTRIBUTES.invokeExact(vocabulary, token));
    }

    boolean ends(int token) {
        return NativeCall.get(() -> (boolean) ENDS.invokeExact(vocabulary, token));
    }

    int[] suppressed() {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment count = arena.allocate(JAVA_INT);
            MemorySegment tokens = NativeCall.get(() -> (MemorySegment) SUPPRESSED.invokeExact(vocabulary, count));
            return tokens.reinterpret(JAVA_INT.byteSize() * count.get(JAVA_INT, 0))
                    .toArray(JAVA_INT);
        }
    }

    Optional<String> chatTemplate(@Nullable String name) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment key = name == null ? MemorySegment.NULL : arena.allocateFrom(name);
            MemorySegment text = NativeCall.get(() -> (MemorySegment) CHAT_TEMPLATE.invokeExact(model, key));
            return text.address() == 0
                    ? Optional.empty()
                    : Optional.of(text.reinterpret(Long.MAX_VALUE).getString(0));
        }
    }

    int[] tokenize(String text, boolean addSpecial, boolean parseControl) {
        byte[] utf8 = text.getBytes(UTF_8);
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment bytes = arena.allocateFrom(JAVA_BYTE, utf8);
            // A negative result is the room that was needed.
            for (int count = -(utf8.length + 4); ; ) {
                int room = -count;
                MemorySegment tokens = arena.allocate(JAVA_INT, room);
                count = NativeCall.get(() -> (int)
                        TOKENIZE.invokeExact(vocabulary, bytes, utf8.length, tokens, room, addSpecial, parseControl));
                if (count >= 0) {
                    return tokens.asSlice(0, JAVA_INT.byteSize() * count).toArray(JAVA_INT);
                }
            }
        }
    }

    byte[] piece(int token) {
        try (Arena arena = Arena.ofConfined()) {
            for (int length = -USUAL_PIECE_BYTES; ; ) {
                int room = -length;
                MemorySegment bytes = arena.allocate(room);
                length = NativeCall.get(() -> (int) PIECE.invokeExact(vocabulary, token, bytes, room, 0, true));
                if (length >= 0) {
                    return bytes.asSlice(0, length).toArray(JAVA_BYTE);
                }
            }
        }
    }
}
