package dev.caravan.worker.hub;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.Base64;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** An HTTP proxy that wants a password, and leads only to this machine. */
final class LoopbackProxy implements AutoCloseable {
    private static final String LOGIN = "Basic " + Base64.getEncoder().encodeToString("me:p@ss".getBytes(UTF_8));

    final Set<Integer> portsReached = ConcurrentHashMap.newKeySet();

    private final ServerSocket listener = new ServerSocket(0, 0, InetAddress.getLoopbackAddress());

    LoopbackProxy() throws IOException {
        inBackground(() -> {
            while (!listener.isClosed()) {
                Socket client = listener.accept();
                inBackground(() -> relay(client));
            }
        });
    }

    String address(String login) {
        return "http://" + login + "127.0.0.1:" + listener.getLocalPort();
    }

    private void relay(Socket client) throws IOException {
        try (client) {
            StringBuilder head = new StringBuilder();
            for (int next;
                    head.indexOf("\r\n\r\n") < 0
                            && (next = client.getInputStream().read()) >= 0; ) {
                head.append((char) next);
            }
            if (head.indexOf(LOGIN) < 0) {
                write(
                        client,
                        "HTTP/1.1 407 Who?\r\nProxy-Authenticate: Basic realm=\"lab\"\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
                return;
            }
            int port = Integer.parseInt(head.toString().replaceFirst("(?s).*?127\\.0\\.0\\.1:(\\d+).*", "$1"));
            portsReached.add(port);
            try (Socket server = new Socket(InetAddress.getLoopbackAddress(), port)) {
                boolean tunnel = head.indexOf("CONNECT") == 0;
                write(tunnel ? client : server, tunnel ? "HTTP/1.1 200 OK\r\n\r\n" : head.toString());
                inBackground(() -> client.getInputStream().transferTo(server.getOutputStream()));
                server.getInputStream().transferTo(client.getOutputStream());
            }
        }
    }

    private static void write(Socket socket, String text) throws IOException {
        socket.getOutputStream().write(text.getBytes(UTF_8));
    }

    private interface Work {
        void run() throws IOException;
    }

    private static void inBackground(Work work) {
        Thread.startVirtualThread(() -> {
            try {
                work.run();
            } catch (IOException closed) {
                // One side has hung up.
            }
        });
    }

    @Override
    public void close() throws IOException {
        listener.close();
    }
}
