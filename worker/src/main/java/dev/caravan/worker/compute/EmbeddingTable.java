package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeStruct;
import java.io.EOFException;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.Objects;

/** Looks tokens up in the model's file, a row at a time, so that the table need not be resident. */
final class EmbeddingTable implements AutoCloseable {

    private static final MethodHandle DEQUANTIZE =
            Linker.nativeLinker().downcallHandle(FunctionDescriptor.ofVoid(JAVA_LONG, JAVA_LONG, JAVA_LONG));

    private final FileChannel file;
    private final TensorInfo table;
    private final MemorySegment stored;
    private final ByteBuffer storedBytes;
    private final MemorySegment toFloat;

    EmbeddingTable(Path path, Gguf header, Arena arena) throws IOException {
        table = header.tensor("token_embd.weight").orElseThrow();
        stored = arena.allocate(table.type().bytesFor(table.size(0)), Long.BYTES);
        storedBytes = stored.asByteBuffer();
        MemorySegment traits = (MemorySegment) LlamaLibrary.call(
                "ggml_get_type_traits",
                FunctionDescriptor.of(ADDRESS, JAVA_INT),
                table.type().id());
        toFloat = (MemorySegment) NativeStruct.TYPE_TRAITS.get(traits, "to_float");
        file = FileChannel.open(path);
    }

    void lookUp(int token, MemorySegment rows, long offset) {
        Objects.checkFromIndexSize(offset, table.size(0) * Float.BYTES, rows.byteSize());
        try {
            for (storedBytes.clear(); storedBytes.hasRemaining(); ) {
                if (file.read(storedBytes, table.offset() + token * stored.byteSize() + storedBytes.position()) < 0) {
                    throw new EOFException("The embedding table is cut short");
                }
            }
            if (table.type() == GgmlType.F32) {
                MemorySegment.copy(stored, 0, rows, offset, stored.byteSize());
            } else {
                DEQUANTIZE.invokeExact(toFloat, stored.address(), rows.address() + offset, table.size(0));
            }
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }

    @Override
    public void close() throws IOException {
        file.close();
    }
}
