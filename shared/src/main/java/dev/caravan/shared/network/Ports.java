package dev.caravan.shared.network;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.Socket;

/**
 * On BSD and macOS a bind to 127.0.0.1 succeeds though another process listens on 0.0.0.0 at that port, and the reverse.
 * So a bind alone does not show that a port is free.
 */
public final class Ports {
    private static final int CONNECT_MILLIS = 250;

    private Ports() {}

    /** Whether something holds this TCP port on loopback or on every address. Port 0, for any free one, never is. */
    public static boolean isTaken(int port) {
        InetSocketAddress address = new InetSocketAddress(InetAddress.ofLiteral("127.0.0.1"), port);
        return port != 0 && (!canBind(address) || answers(address));
    }

    /** Without listening: a child process that starts meanwhile keeps the socket open a little longer, and would answer. */
    private static boolean canBind(InetSocketAddress address) {
        try (Socket socket = new Socket(Proxy.NO_PROXY)) {
            socket.setReuseAddress(true);
            socket.bind(address);
            return true;
        } catch (IOException e) {
            return false;
        }
    }

    static boolean answers(InetSocketAddress address) {
        try (Socket socket = new Socket(Proxy.NO_PROXY)) {
            // A reset leaves nothing in TIME_WAIT to hold the port.
            socket.setSoLinger(true, 0);
            socket.connect(address, CONNECT_MILLIS);
            // The system may pick the very port as the source, and the socket then connects to itself.
            return socket.getLocalPort() != address.getPort();
        } catch (IOException e) {
            return false;
        }
    }
}
