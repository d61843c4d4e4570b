package dev.caravan.worker.encoder;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import dev.caravan.proto.encoder.EncoderReply;
import dev.caravan.proto.encoder.EncoderRequest;
import dev.caravan.proto.encoder.EncoderSetup;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.size.Garbage;
import dev.caravan.worker.llama.NativeExit;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import javax.imageio.ImageIO;

/** The process that decodes and encodes pictures and sound. Its ggml is another version than a runner's, and decoders can crash. */
public final class EncoderMain {
    private static final int BLOCK_BYTES = 1 << 20;

    private EncoderMain() {}

    public static void main(String[] args) {
        System.setProperty("java.awt.headless", "true");
        NativeExit.after(EncoderMain::serve);
    }

    private static void serve() throws IOException {
        // Standard output carries the replies, so nothing else may write to it.
        OutputStream driver = new FileOutputStream(FileDescriptor.out);
        System.setOut(System.err);
        Projector projector;
        try {
            projector = new Projector(EncoderSetup.parseDelimitedFrom(System.in));
        } catch (CaravanException e) {
            refuse(e, driver);
            return;
        }
        // Its readers are found now, and not while a request waits.
        ImageIO.getReaderFormatNames();
        EncoderReply.newBuilder().setWidth(projector.width()).build().writeDelimitedTo(driver);
        for (EncoderRequest request; (request = EncoderRequest.parseDelimitedFrom(System.in)) != null; ) {
            Garbage.expect(request.getFile().size());
            try {
                answer(projector, request, driver);
            } catch (CaravanException e) {
                refuse(e, driver);
            }
        }
    }

    private static void answer(Projector projector, EncoderRequest request, OutputStream driver) throws IOException {
        EncoderReply.Builder reply = EncoderReply.newBuilder().setWidth(projector.width());
        if (!request.hasPiece()) {
            reply.addAllPieces(projector.piecesOf(request.getFile())).build().writeDelimitedTo(driver);
            return;
        }
        Projector.Encoded encoded = projector.encode(request.getFile(), request.getPiece(), request.getStartPosition());
        reply.addAllPositions(encoded.positions()).build().writeDelimitedTo(driver);
        MemorySegment rows = encoded.rows();
        for (long at = 0; at < rows.byteSize(); at += BLOCK_BYTES) {
            driver.write(rows.asSlice(at, Math.min(BLOCK_BYTES, rows.byteSize() - at))
                    .toArray(JAVA_BYTE));
        }
    }

    private static void refuse(CaravanException cause, OutputStream driver) throws IOException {
        EncoderReply.newBuilder().setRefusal(cause.getMessage()).build().writeDelimitedTo(driver);
    }
}
