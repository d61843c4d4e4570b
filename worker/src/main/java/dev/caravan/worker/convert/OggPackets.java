package dev.caravan.worker.convert;

import com.jcraft.jogg.Packet;
import com.jcraft.jogg.Page;
import com.jcraft.jogg.StreamState;
import com.jcraft.jogg.SyncState;
import java.io.IOException;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** The packets of an Ogg file that holds one stream. */
final class OggPackets implements SoundDecoder.Packets {
    private final SyncState pages = new SyncState();
    private final StreamState stream = new StreamState();
    private final Page page = new Page();
    private final Packet packet = new Packet();
    private boolean begun;

    OggPackets(byte[] file) {
        int at = pages.buffer(file.length);
        System.arraycopy(file, 0, pages.data, at, file.length);
        pages.wrote(file.length);
    }

    @Override
    public byte @Nullable [] next() throws IOException {
        while (stream.packetout(packet) != 1) {
            int found = pages.pageout(page);
            if (found == 0) {
                return null;
            }
            if (found > 0 && !begun) {
                stream.init(page.serialno());
                begun = true;
            }
            if (found < 0 || stream.pagein(page) < 0) {
                throw new IOException("It has a damaged page, or a second stream");
            }
        }
        return Arrays.copyOfRange(packet.packet_base, packet.packet, packet.packet + packet.bytes);
    }
}
