package dev.caravan.worker.hub;

import java.math.BigInteger;
import java.net.InetAddress;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Reads {@code NO_PROXY}: a list of domains, addresses and networks, each perhaps with a port, or a star. */
final class NoProxy {
    private static final Pattern WITH_PORT = Pattern.compile("(\\[.*]|[^:]*):(\\d{1,5})");
    private static final Pattern NETWORK = Pattern.compile("([^/]+)(?:/(\\d{1,3}))?");

    private NoProxy() {}

    static boolean covers(String list, String host, int port) {
        return Stream.of(list.toLowerCase(Locale.ROOT).split("[,\\h]+", -1))
                .map(entry -> entry.replaceFirst("^https?://", ""))
                .anyMatch(entry -> {
                    Matcher withPort = WITH_PORT.matcher(entry);
                    return withPort.matches()
                            ? Integer.parseInt(withPort.group(2)) == port && names(withPort.group(1), host)
                            : names(entry, host);
                });
    }

    private static boolean names(String entry, String host) {
        String domain = entry.replaceFirst("^\\*?\\.", "");
        return entry.equals("*")
                || (!domain.isEmpty() && ("." + host.toLowerCase(Locale.ROOT)).endsWith("." + domain))
                || isWithin(host, entry);
    }

    private static boolean isWithin(String host, String entry) {
        Matcher network = NETWORK.matcher(entry);
        if (!network.matches()) {
            return false;
        }
        try {
            byte[] address = InetAddress.ofLiteral(host).getAddress();
            byte[] base = InetAddress.ofLiteral(network.group(1)).getAddress();
            int free = network.group(2) == null ? 0 : base.length * Byte.SIZE - Integer.parseInt(network.group(2));
            return address.length == base.length
                    && new BigInteger(1, address).xor(new BigInteger(1, base)).bitLength() <= free;
        } catch (IllegalArgumentException notAnAddress) {
            return false;
        }
    }
}
