package dev.caravan.worker.encoder;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import com.google.protobuf.ByteString;
import dev.caravan.proto.encoder.EncoderSetup;
import dev.caravan.proto.encoder.MediaPiece;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufLayout;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.llama.NativeStruct;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** A loaded projector, which turns a file into pieces of a prompt, and those into rows. It keeps the last file's pieces. */
final class Projector {
    private static final int TEXT_CHUNK = 0;
    private static final int IMAGE_CHUNK = 1;
    private static final int ITS_OWN_LIMIT = -1;
    private static final int READ_INTO_MEMORY = 0;
    private static final List<String> AXES = List.of("t", "y", "x", "z");

    private final EncoderLibrary library;
    private final EncoderSetup setup;
    private final MemorySegment model;
    private final int width;
    private MemorySegment context;
    private int mostPictureRows = ITS_OWN_LIMIT;
    private ByteString file = ByteString.EMPTY;
    private MemorySegment chunks = MemorySegment.NULL;

    /** The rows are valid until the next call. */
    record Encoded(MemorySegment rows, List<Integer> positions) {}

    Projector(EncoderSetup setup) throws IOException {
        library = new EncoderLibrary(Path.of(setup.getLibraryPath()), setup.getUseGpu());
        this.setup = setup;
        model = loadHeader(Gguf.decode(setup.getModelHeader().toByteArray()));
        width = (int) library.call(JAVA_INT, "llama_model_n_embd_inp", model);
        context = load();
        NativeExit.forestallDestructors();
    }

    private MemorySegment load() {
        MemorySegment parameters = library.struct(EncoderLibrary.ANY_STRUCT, "mtmd_context_params_default");
        Optional<EncoderGpu> gpu =
                EncoderGpu.matching(setup, setup.getUseGpu() ? EncoderGpu.allOf(library) : List.of());
        NativeStruct.ENCODER_PARAMETERS.set(parameters, "use_gpu", gpu.isPresent());
        gpu.ifPresent(device -> NativeStruct.ENCODER_PARAMETERS.set(parameters, "device", device.pointer()));
        NativeStruct.ENCODER_PARAMETERS.set(parameters, "print_timings", false);
        NativeStruct.ENCODER_PARAMETERS.set(parameters, "n_threads", setup.getThreads());
        NativeStruct.ENCODER_PARAMETERS.set(parameters, "warmup", false);
        NativeStruct.ENCODER_PARAMETERS.set(parameters, "image_max_tokens", mostPictureRows);
        MemorySegment loaded = library.pointer(
                "mtmd_init_from_file",
                EncoderLibrary.text(setup.getProjectorPath()),
                model,
                new EncoderLibrary.ByValue(parameters));
        if (loaded.address() == 0) {
            throw library.refusal("The projector could not be loaded for this model");
        }
        return loaded;
    }

    int width() {
        return width;
    }

    List<MediaPiece> piecesOf(ByteString wanted) {
        prepare(wanted);
        return pieces();
    }

    Encoded encode(ByteString wanted, int piece, int startPosition) {
        prepare(wanted);
        MemorySegment chunk = chunk(piece);
        if ((int) library.call(JAVA_INT, "mtmd_encode_chunk", context, chunk) != 0) {
            throw library.refusal("The projector failed on a file");
        }
        int rows = rowsOf(chunk);
        return new Encoded(
                library.pointer("mtmd_get_output_embd", context).reinterpret((long) rows * width * Float.BYTES),
                (boolean) library.call(JAVA_BOOLEAN, "mtmd_decode_use_mrope", context)
                        ? positionsOf(chunk, rows, startPosition)
                        : List.of());
    }

    private List<Integer> positionsOf(MemorySegment chunk, int rows, int start) {
        if (typeOf(chunk) != IMAGE_CHUNK) {
            return AXES.stream()
                    .flatMap(_ -> IntStream.range(start, start + rows).boxed())
                    .toList();
        }
        MemorySegment image = library.pointer("mtmd_input_chunk_get_tokens_image", chunk);
        List<MemorySegment> places = LongStream.range(0, rows)
                .mapToObj(row -> library.struct(
                        NativeStruct.ENCODER_POSITION.layout(), "mtmd_image_tokens_get_decoder_pos", image, start, row))
                .toList();
        return AXES.stream()
                .map(NativeStruct.ENCODER_POSITION::offsetOf)
                .flatMap(offset -> places.stream().map(place -> place.get(JAVA_INT, offset)))
                .toList();
    }

    private void prepare(ByteString wanted) {
        if (wanted.equals(file)) {
            return;
        }
        file = ByteString.EMPTY;
        cutIntoChunks(wanted);
        // Only a loaded projector can tell that it reads a picture in one step, and a limit can be set only as it
        // loads.
        if (mostPictureRows == ITS_OWN_LIMIT
                && pieces().stream()
                        .anyMatch(piece -> piece.getBothWays() && piece.getRows() > InstanceOptions.MAX_STEP_TOKENS)) {
            mostPictureRows = InstanceOptions.MAX_STEP_TOKENS;
            library.run("mtmd_free", context);
            context = reload();
            cutIntoChunks(wanted);
        }
        file = wanted;
    }

    /** Without a projector this process is of no use, so a failure ends it, and its driver starts another. */
    private MemorySegment reload() {
        try {
            return load();
        } catch (CaravanException e) {
            throw new IllegalStateException(e.getMessage(), e);
        }
    }

    private List<MediaPiece> pieces() {
        return LongStream.range(0, (long) library.call(JAVA_LONG, "mtmd_input_chunks_size", chunks))
                .mapToObj(this::chunk)
                .map(this::describe)
                .toList();
    }

    private void cutIntoChunks(ByteString wanted) {
        library.run("mtmd_input_chunks_free", chunks);
        chunks = library.pointer("mtmd_input_chunks_init");
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment bitmap = bitmapOf(wanted, arena);
            MemorySegment marker = library.pointer("mtmd_default_marker").reinterpret(Long.MAX_VALUE);
            MemorySegment text = arena.allocate(NativeStruct.ENCODER_TEXT.layout());
            NativeStruct.ENCODER_TEXT.set(text, "text", marker);
            NativeStruct.ENCODER_TEXT.set(
                    text, "text_len", (long) marker.getString(0).length());
            NativeStruct.ENCODER_TEXT.set(text, "parse_special", true);
            int status = (int) library.call(
                    JAVA_INT, "mtmd_tokenize", context, chunks, text, arena.allocateFrom(ADDRESS, bitmap), 1L);
            library.run("mtmd_bitmap_free", bitmap);
            if (status != 0) {
                throw library.refusal("The projector does not take a file");
            }
        }
    }

    /** The library would hand any file that it does not know to ffmpeg, so it gets only sound, which it tells as this does. */
    private MemorySegment bitmapOf(ByteString wanted, Arena arena) {
        MediaFormat format = MediaFormat.of(wanted, "A file");
        if (format.needsConversion()) {
            throw new CaravanException(Failure.INVALID_REQUEST, "A %s file must be converted first.".formatted(format));
        }
        if (!format.isSound()) {
            Picture picture = Picture.decode(wanted, format);
            return library.pointer("mtmd_bitmap_init", picture.width(), picture.height(), picture.rgb(arena));
        }
        SoundLength.check(wanted, format);
        MemorySegment wrapper = library.struct(
                NativeStruct.ENCODER_BITMAP.layout(),
                "mtmd_helper_bitmap_init_from_buf",
                context,
                arena.allocateFrom(JAVA_BYTE, wanted.toByteArray()),
                (long) wanted.size(),
                false,
                new EncoderLibrary.ByValue(library.struct(EncoderLibrary.ANY_STRUCT, "mtmd_helper_init_opt_default")));
        MemorySegment bitmap = (MemorySegment) NativeStruct.ENCODER_BITMAP.get(wrapper, "bitmap");
        if (bitmap.address() == 0) {
            throw library.refusal("A %s file is damaged".formatted(format));
        }
        return bitmap;
    }

    private MediaPiece describe(MemorySegment chunk) {
        MediaPiece.Builder piece = MediaPiece.newBuilder();
        if (typeOf(chunk) == TEXT_CHUNK) {
            MemorySegment count = Arena.ofAuto().allocate(JAVA_LONG);
            MemorySegment tokens = library.pointer("mtmd_input_chunk_get_tokens_text", chunk, count);
            Arrays.stream(tokens.reinterpret(count.get(JAVA_LONG, 0) * Integer.BYTES)
                            .toArray(JAVA_INT))
                    .forEach(piece::addTokens);
            return piece.build();
        }
        return piece.setRows(rowsOf(chunk))
                .setPositions((int) library.call(JAVA_INT, "mtmd_input_chunk_get_n_pos", chunk))
                .setBothWays((boolean) library.call(JAVA_BOOLEAN, "mtmd_decode_use_non_causal", context, chunk))
                .build();
    }

    private MemorySegment chunk(long index) {
        return library.pointer("mtmd_input_chunks_get", chunks, index);
    }

    private int typeOf(MemorySegment chunk) {
        return (int) library.call(JAVA_INT, "mtmd_input_chunk_get_type", chunk);
    }

    private int rowsOf(MemorySegment chunk) {
        return Math.toIntExact((long) library.call(JAVA_LONG, "mtmd_input_chunk_get_n_tokens", chunk));
    }

    /** The library needs the model's vocabulary, width and kind of positions, and reads none of its weights. */
    private MemorySegment loadHeader(Gguf header) throws IOException {
        Map<String, GgufValue> metadata = new LinkedHashMap<>(header.metadata());
        metadata.keySet().removeIf(key -> key.startsWith("split.") || key.equals("general.alignment"));
        Path sparse =
                GgufLayout.of(metadata, header.tensors()).writeSparse(Files.createTempFile("caravan-header", ".gguf"));
        try {
            MemorySegment parameters = library.struct(EncoderLibrary.ANY_STRUCT, "llama_model_default_params");
            NativeStruct.MODEL_PARAMETERS.set(parameters, "no_alloc", true);
            NativeStruct.MODEL_PARAMETERS.set(parameters, "n_gpu_layers", 0);
            NativeStruct.MODEL_PARAMETERS.set(parameters, "load_mode", READ_INTO_MEMORY);
            MemorySegment model = library.pointer(
                    "llama_model_load_from_file", EncoderLibrary.text(sparse), new EncoderLibrary.ByValue(parameters));
            if (model.address() == 0) {
                throw library.refusal("The encoder's llama.cpp could not read the model's header");
            }
            return model;
        } finally {
            Files.delete(sparse);
        }
    }
}
