package dev.caravan.shared.gguf;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** A metadata value in its file encoding, so that a vocabulary is one block of bytes and not 200,000 strings. */
public record GgufValue(int type, ByteString encoded) {
    static final int UINT32 = 4;
    static final int INT32 = 5;
    static final int FLOAT32 = 6;
    static final int BOOL = 7;
    static final int STRING = 8;
    static final int ARRAY = 9;
    static final int UINT64 = 10;
    static final int FLOAT64 = 12;

    private static final int[] WIDTHS = {1, 1, 2, 2, 4, 4, 4, 1, 0, 0, 8, 8, 8};
    private static final int ARRAY_HEADER_BYTES = 12;

    /** Takes an Integer, Long, Float, Boolean or String, or a list of one of them. */
    public static GgufValue of(Object value) {
        Encoder out = new Encoder();
        return switch (value) {
            case GgufValue ready -> ready;
            case Integer number -> new GgufValue(UINT32, out.int32(number).toBytes());
            case Long number -> new GgufValue(UINT64, out.int64(number).toBytes());
            case Float number ->
                new GgufValue(FLOAT32, out.int32(Float.floatToIntBits(number)).toBytes());
            case Boolean flag -> new GgufValue(BOOL, ByteString.copyFrom(new byte[] {(byte) (flag ? 1 : 0)}));
            case String text -> new GgufValue(STRING, out.string(text).toBytes());
            case List<?> items -> {
                int itemType = of(Objects.requireNonNull(items.getFirst())).type();
                out.int32(itemType == UINT32 ? INT32 : itemType).int64(items.size());
                items.forEach(item -> out.bytes(of(Objects.requireNonNull(item)).encoded()));
                yield new GgufValue(ARRAY, out.toBytes());
            }
            default -> throw new IllegalArgumentException("GGUF has no type for " + value.getClass());
        };
    }

    /** The bytes of one value of a type, or 0 if that varies or the type is unknown. */
    static int widthOf(int type) {
        return type >= 0 && type < WIDTHS.length ? WIDTHS[type] : 0;
    }

    public boolean isArray() {
        return type == ARRAY;
    }

    /** A string's text; empty for any other value. */
    public String text() {
        return type == STRING ? encoded.substring(Long.BYTES).toStringUtf8() : "";
    }

    /** The strings of an array of them; none for any other value. */
    public List<String> texts() {
        List<String> texts = new ArrayList<>();
        ByteBuffer bytes = buffer();
        for (int at = ARRAY_HEADER_BYTES; isArray() && itemType() == STRING && at < encoded.size(); ) {
            int start = at + Long.BYTES;
            at = start + (int) bytes.getLong(at);
            texts.add(encoded.substring(start, at).toStringUtf8());
        }
        return texts;
    }

    /** How many numbers it holds: an array's length, 1 for a number or flag, and 0 for text. */
    public int count() {
        return widthOf(itemType()) == 0 ? 0 : isArray() ? (int) buffer().getLong(Integer.BYTES) : 1;
    }

    /** An array's item, or a single number whatever the index: per-layer settings come in both forms. */
    public double number(int index) {
        int at = isArray() ? ARRAY_HEADER_BYTES + index * widthOf(itemType()) : 0;
        ByteBuffer bytes = buffer();
        return switch (itemType()) {
            case FLOAT32 -> bytes.getFloat(at);
            case FLOAT64 -> bytes.getDouble(at);
            default ->
                switch (widthOf(itemType())) {
                    case 1 -> Byte.toUnsignedInt(bytes.get(at));
                    case 2 -> Short.toUnsignedInt(bytes.getShort(at));
                    case 4 -> bytes.getInt(at);
                    default -> (double) bytes.getLong(at);
                };
        };
    }

    public GgufValue slice(int from, int to) {
        int width = widthOf(itemType());
        return new GgufValue(
                ARRAY,
                new Encoder()
                        .int32(itemType())
                        .int64(to - from)
                        .bytes(encoded.substring(ARRAY_HEADER_BYTES + from * width, ARRAY_HEADER_BYTES + to * width))
                        .toBytes());
    }

    private int itemType() {
        return isArray() ? buffer().getInt(0) : type;
    }

    private ByteBuffer buffer() {
        return encoded.asReadOnlyByteBuffer().slice().order(ByteOrder.LITTLE_ENDIAN);
    }
}
