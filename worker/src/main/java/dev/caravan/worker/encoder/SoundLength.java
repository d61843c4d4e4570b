package dev.caravan.worker.encoder;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** How long a sound is, from its headers alone. A small file can decode to gigabytes. */
final class SoundLength {
    static final int MAX_SECONDS = 600;

    private static final int[] MPEG1_KILOBITS = {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0};
    private static final int[] MPEG2_KILOBITS = {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0};
    private static final int[] MPEG1_RATES = {44_100, 48_000, 32_000, 0};
    private static final int ID3_HEADER = 10;

    private SoundLength() {}

    static void check(ByteString file, MediaFormat format) {
        double seconds = seconds(file, format);
        if (seconds <= 0 || seconds > MAX_SECONDS) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    seconds <= 0
                            ? "A %s file is damaged, or holds no sound.".formatted(format)
                            : "A sound is %.0f s long, and the limit is %d s.".formatted(seconds, MAX_SECONDS));
        }
    }

    static double seconds(ByteString file, MediaFormat format) {
        return format == MediaFormat.WAV
                ? ofWav(file.asReadOnlyByteBuffer().slice().order(ByteOrder.LITTLE_ENDIAN))
                : ofMp3(file.asReadOnlyByteBuffer().slice());
    }

    /** A recorder that writes to a pipe leaves the data's size at its largest. */
    private static double ofWav(ByteBuffer file) {
        double bitsPerSecond = 0;
        for (long at = 12; at + 8 <= file.limit(); ) {
            String name = ISO_8859_1.decode(file.slice((int) at, 4)).toString();
            int body = (int) at + 8;
            long size = Math.min(Integer.toUnsignedLong(file.getInt(body - 4)), file.limit() - body);
            if (name.equals("fmt ") && size >= 16) {
                bitsPerSecond = (double) file.getChar(body + 2) * file.getInt(body + 4) * file.getChar(body + 14);
            } else if (name.equals("data")) {
                return bitsPerSecond > 0 ? (double) size * Byte.SIZE / bitsPerSecond : 0;
            }
            at = body + size + size % 2;
        }
        return 0;
    }

    /** Adds up its frames of layer III, passing over whatever lies between them. */
    private static double ofMp3(ByteBuffer file) {
        int at = 0;
        if (file.get(0) == 'I') {
            for (int i = 6; i < ID3_HEADER; i++) {
                at = at << 7 | (file.get(i) & 0x7f);
            }
            at += ID3_HEADER;
        }
        double seconds = 0;
        while (at <= file.limit() - Integer.BYTES) {
            int header = file.getInt(at);
            int version = header >> 19 & 3;
            int kilobits = (version == 3 ? MPEG1_KILOBITS : MPEG2_KILOBITS)[header >> 12 & 15];
            int rate = MPEG1_RATES[header >> 10 & 3] >> (version == 3 ? 0 : version == 2 ? 1 : 2);
            if ((header & 0xffe60000) != 0xffe20000 || version == 1 || kilobits == 0 || rate == 0) {
                at++;
                continue;
            }
            int samples = version == 3 ? 1152 : 576;
            seconds += (double) samples / rate;
            at += samples * kilobits * 125 / rate + (header >> 9 & 1);
        }
        return seconds;
    }
}
