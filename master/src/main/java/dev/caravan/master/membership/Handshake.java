package dev.caravan.master.membership;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.concurrent.Future;
import java.util.function.Supplier;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocket;
import org.jgroups.util.Util;
import org.jspecify.annotations.Nullable;

/** Makes a link of a connection: each end proves that it has the cluster key, and only then says who it is. */
final class Handshake {
    /** For all of it. A limit on each read would let a stranger stay for good, a byte at a time. */
    private static final long LIMIT_MILLIS = 5000;

    private final @Nullable SSLContext tls;
    private final MeshThread thread;
    private final Supplier<Report> ownReport;

    Handshake(@Nullable SSLContext tls, MeshThread thread, Supplier<Report> ownReport) {
        this.tls = tls;
        this.thread = thread;
        this.ownReport = ownReport;
    }

    /** Closes the socket if it fails. */
    Link perform(Socket plain, boolean dialled) throws IOException {
        Future<?> deadline = thread.after(LIMIT_MILLIS, () -> Util.close(plain));
        try {
            plain.setTcpNoDelay(true);
            Socket socket = secure(plain, dialled);
            DataInputStream in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
            DataOutputStream out = new DataOutputStream(new BufferedOutputStream(socket.getOutputStream()));
            return dialled ? call(plain, in, out) : answer(plain, in, out);
        } catch (IOException | RuntimeException e) {
            Util.close(plain);
            throw e instanceof IOException failure ? failure : new IOException(e);
        } finally {
            deadline.cancel(false);
        }
    }

    private Socket secure(Socket plain, boolean dialled) throws IOException {
        if (tls == null) {
            return plain;
        }
        SSLSocket socket = (SSLSocket) tls.getSocketFactory()
                .createSocket(plain, plain.getInetAddress().getHostAddress(), plain.getPort(), true);
        socket.setUseClientMode(dialled);
        socket.setNeedClientAuth(true);
        socket.startHandshake();
        return socket;
    }

    private Link call(Socket plain, DataInputStream in, DataOutputStream out) throws IOException {
        Report own = ownReport.get();
        InetSocketAddress here =
                new InetSocketAddress(plain.getLocalAddress(), own.self().port());
        out.write(StockTcp.preamble(here));
        Frames.write(StockTcp.question(own.cluster(), own.self().id(), here), out);
        out.flush();
        Report theirs = Frames.read(in) instanceof Frames.Reported(Report report) ? report : null;
        if (theirs != null) {
            tell(own, out);
        }
        return new Link(plain, in, out, plain.getPort(), true, theirs);
    }

    private Link answer(Socket plain, DataInputStream in, DataOutputStream out) throws IOException {
        StockTcp.Preamble preamble = StockTcp.readPreamble(in);
        if (!preamble.fromMesh()) {
            return new Link(plain, in, out, preamble.port(), false, null);
        }
        var _ = Frames.read(in);
        tell(ownReport.get(), out);
        if (Frames.read(in) instanceof Frames.Reported(Report theirs)) {
            return new Link(plain, in, out, preamble.port(), false, theirs);
        }
        throw new IOException("The caller did not say who it is");
    }

    private static void tell(Report own, DataOutputStream out) throws IOException {
        Frames.write(Frames.report(own), out);
        out.flush();
    }
}
