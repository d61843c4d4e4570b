package dev.caravan.shared.gguf;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** A new file's header bytes, and where its tensors go. */
public record GgufLayout(ByteString header, List<TensorInfo> tensors, long fileBytes) {
    public static GgufLayout of(Map<String, GgufValue> metadata, List<TensorInfo> tensors) {
        List<TensorInfo> packed = new ArrayList<>();
        long end = 0;
        for (TensorInfo tensor : tensors) {
            packed.add(tensor.at(0, end));
            end = aligned(end + tensor.bytes());
        }
        ByteString header = new Encoder().header(metadata, packed).toBytes();
        long dataStart = aligned(header.size());
        return new GgufLayout(
                header,
                packed.stream()
                        .map(tensor -> tensor.at(0, dataStart + tensor.offset()))
                        .toList(),
                dataStart + end);
    }

    /** Writes the header alone. The tensors are a hole in the file, which reads as zeros and takes no space. */
    public Path writeSparse(Path file) throws IOException {
        try (RandomAccessFile out = new RandomAccessFile(file.toFile(), "rw")) {
            out.setLength(0);
            out.write(header.toByteArray());
            out.setLength(fileBytes);
        }
        return file;
    }

    private static long aligned(long offset) {
        return Math.ceilDiv(offset, GgufReader.ALIGNMENT) * GgufReader.ALIGNMENT;
    }
}
