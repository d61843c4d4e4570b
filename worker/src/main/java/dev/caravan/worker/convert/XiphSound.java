package dev.caravan.worker.convert;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.jcraft.jogg.Packet;
import com.jcraft.jorbis.Block;
import com.jcraft.jorbis.Comment;
import com.jcraft.jorbis.DspState;
import com.jcraft.jorbis.Info;
import dev.caravan.shared.port.FileConverter;
import io.github.jaredmdobson.concentus.OpusDecoder;
import io.github.jaredmdobson.concentus.OpusException;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.Arrays;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import org.jflac.FLACDecoder;
import org.jflac.frame.Frame;
import org.jflac.metadata.StreamInfo;
import org.jflac.util.ByteData;
import org.jspecify.annotations.Nullable;

/** Opus, Vorbis and FLAC. */
final class XiphSound {
    private static final int OPUS_CHANNEL_MAPPING_AT = 18;
    /** An Opus packet lasts up to 120 ms. */
    private static final int LONGEST_OPUS_PACKET = FileConverter.SAMPLE_RATE * 120 / 1000;

    private static final int VORBIS_HEADERS = 3;

    private XiphSound() {}

    /** The first packet is the codec's header. */
    static SoundDecoder of(SoundDecoder.Packets packets) throws IOException {
        byte[] header = required(packets);
        return startsWith(header, "OpusHead") && header[OPUS_CHANNEL_MAPPING_AT] == 0
                ? ofOpus(packets)
                : ofVorbis(header, packets);
    }

    /** The library passes over frames that it cannot decode, so their samples are counted. */
    static SoundDecoder ofFlac(byte[] file) throws IOException {
        FLACDecoder decoder = new FLACDecoder(new ByteArrayInputStream(file));
        decoder.readMetadata();
        StreamInfo info = decoder.getStreamInfo();
        AtomicLong missing = new AtomicLong(info.getTotalSamples());
        return () -> {
            Frame frame = decoder.readNextFrame();
            if (decoder.getBadFrames() > 0 || (frame == null && missing.get() > 0)) {
                throw new IOException("Some of its frames were not decoded");
            }
            if (frame == null) {
                return null;
            }
            missing.addAndGet(-frame.header.blockSize);
            ByteData pcm = decoder.decodeFrame(frame, null);
            return new SoundDecoder.Piece(info.getAudioFormat(), Arrays.copyOf(pcm.getData(), pcm.getLen()));
        };
    }

    /** Opus can be decoded straight to any rate, and to one channel. */
    private static SoundDecoder ofOpus(SoundDecoder.Packets packets) throws IOException {
        try {
            OpusDecoder decoder = new OpusDecoder(FileConverter.SAMPLE_RATE, 1);
            return () -> nextOfOpus(decoder, packets);
        } catch (OpusException e) {
            throw new IOException(e);
        }
    }

    private static SoundDecoder.@Nullable Piece nextOfOpus(OpusDecoder decoder, SoundDecoder.Packets packets)
            throws IOException {
        byte[] packet = packets.next();
        while (packet != null && (packet.length == 0 || startsWith(packet, "OpusTags"))) {
            packet = packets.next();
        }
        if (packet == null) {
            return null;
        }
        try {
            short[] samples = new short[LONGEST_OPUS_PACKET];
            int count = decoder.decode(packet, 0, packet.length, samples, 0, samples.length, false);
            return SoundDecoder.Piece.of(samples, count, FileConverter.SAMPLE_RATE, 1);
        } catch (OpusException e) {
            throw new IOException(e);
        }
    }

    private static SoundDecoder ofVorbis(byte[] first, SoundDecoder.Packets packets) throws IOException {
        Info info = new Info();
        Comment comment = new Comment();
        info.init();
        comment.init();
        for (int header = 0; header < VORBIS_HEADERS; header++) {
            Packet packet = packetOf(header == 0 ? first : required(packets));
            packet.b_o_s = header == 0 ? 1 : 0;
            if (info.synthesis_headerin(comment, packet) < 0) {
                throw new IOException("It is neither Opus nor Vorbis");
            }
        }
        DspState state = new DspState();
        state.synthesis_init(info);
        Block block = new Block(state);
        return () -> {
            byte[] packet = packets.next();
            if (packet == null) {
                return null;
            }
            if (block.synthesis(packetOf(packet)) == 0) {
                state.synthesis_blockin(block);
            }
            return takeSamples(state, info);
        };
    }

    private static SoundDecoder.Piece takeSamples(DspState state, Info info) {
        float[][][] channels = new float[1][][];
        int[] starts = new int[info.channels];
        int count = state.synthesis_pcmout(channels, starts);
        short[] samples = new short[count * info.channels];
        for (int at = 0; at < samples.length; at++) {
            int channel = at % info.channels;
            samples[at] = (short)
                    (Short.MAX_VALUE * Math.clamp(channels[0][channel][starts[channel] + at / info.channels], -1f, 1f));
        }
        state.synthesis_read(count);
        return SoundDecoder.Piece.of(samples, samples.length, info.rate, info.channels);
    }

    private static Packet packetOf(byte[] bytes) {
        Packet packet = new Packet();
        packet.packet_base = bytes;
        packet.bytes = bytes.length;
        packet.granulepos = -1;
        return packet;
    }

    private static byte[] required(SoundDecoder.Packets packets) throws IOException {
        return Optional.ofNullable(packets.next()).orElseThrow(() -> new IOException("It lacks a header"));
    }

    private static boolean startsWith(byte[] packet, String name) {
        return new String(packet, 0, Math.min(packet.length, name.length()), ISO_8859_1).equals(name);
    }
}
