package dev.caravan.api.tools.builtin;

import com.google.protobuf.ByteString;
import dev.caravan.api.tools.WebAddress;
import java.io.IOException;
import java.net.InetAddress;
import java.net.URI;
import java.net.UnknownHostException;
import java.nio.charset.Charset;
import java.util.Locale;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hc.client5.http.DnsResolver;
import org.apache.hc.client5.http.classic.methods.HttpGet;
import org.apache.hc.client5.http.impl.classic.CloseableHttpClient;
import org.apache.hc.client5.http.impl.classic.HttpClients;
import org.apache.hc.client5.http.impl.io.PoolingHttpClientConnectionManagerBuilder;
import org.apache.hc.client5.http.impl.routing.DefaultRoutePlanner;
import org.apache.hc.client5.http.utils.URIUtils;
import org.apache.hc.core5.http.ClassicHttpResponse;
import org.apache.hc.core5.http.ContentType;
import org.apache.hc.core5.http.Header;
import org.apache.hc.core5.http.HttpEntity;
import org.jspecify.annotations.Nullable;

/** The answer to a GET, from where its redirects ended. A body is cut at a limit, once decompressed. */
record Download(
        URI url,
        int status,
        String mediaType,
        @Nullable Charset charset,
        ByteString body,
        Map<String, String> headers) {
    static final int MAX_BYTES = 4 << 20;
    private static final int MAX_REDIRECTS = 5;

    /** Connects only to addresses that are allowed, at every redirect. */
    static Download of(String address, Predicate<InetAddress> allowed) throws IOException {
        return of(address, allowed, MAX_BYTES, Map.of());
    }

    static Download of(String address, Predicate<InetAddress> allowed, int maxBytes, Map<String, String> headers)
            throws IOException {
        try (CloseableHttpClient client = client(allowed)) {
            String next = address;
            for (int redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
                URI url = checked(next);
                HttpGet request = new HttpGet(url);
                headers.forEach(request::setHeader);
                ClassicHttpResponse response = client.executeOpen(null, request, null);
                try {
                    Header location = response.getFirstHeader("Location");
                    if (response.getCode() / 100 != 3 || location == null) {
                        return read(url, response, maxBytes);
                    }
                    next = URIUtils.resolve(url, WebAddress.escaped(location.getValue()))
                            .toString();
                } finally {
                    // Closing the response would read the rest of it, which may have no end.
                    request.cancel();
                }
            }
            throw new IOException("%s redirects more than %d times.".formatted(address, MAX_REDIRECTS));
        }
    }

    /** Empty if there is none. The name is in lower case. */
    String header(String name) {
        return headers.getOrDefault(name, "");
    }

    private static URI checked(String address) throws IOException {
        return WebAddress.parse(address)
                .orElseThrow(() -> new IOException(address + " is refused: it is not a plain http or https address."));
    }

    private static Download read(URI url, ClassicHttpResponse response, int maxBytes) throws IOException {
        HttpEntity entity = response.getEntity();
        ContentType type = entity == null ? null : ContentType.parseLenient(entity.getContentType());
        return new Download(
                url,
                response.getCode(),
                type == null ? "" : type.getMimeType().toLowerCase(Locale.ROOT),
                type == null ? null : type.getCharset(),
                entity == null
                        ? ByteString.EMPTY
                        : ByteString.copyFrom(entity.getContent().readNBytes(maxBytes)),
                Stream.of(response.getHeaders())
                        .collect(Collectors.toMap(
                                header -> header.getName().toLowerCase(Locale.ROOT),
                                Header::getValue,
                                (one, other) -> one + ", " + other)));
    }

    /** With no proxy, which would resolve names by itself. */
    private static CloseableHttpClient client(Predicate<InetAddress> allowed) {
        return HttpClients.custom()
                .setConnectionManager(PoolingHttpClientConnectionManagerBuilder.create()
                        .setDnsResolver(new CheckedNames(allowed))
                        .build())
                .setRoutePlanner(new DefaultRoutePlanner(null))
                .setUserAgent("Caravan")
                .disableRedirectHandling()
                .disableAutomaticRetries()
                .disableCookieManagement()
                .build();
    }

    /** The client connects to the very addresses that were checked, so a name cannot change its answer in between. */
    private record CheckedNames(Predicate<InetAddress> allowed) implements DnsResolver {
        @Override
        public InetAddress[] resolve(String host) throws UnknownHostException {
            InetAddress[] usable =
                    Stream.of(InetAddress.getAllByName(host)).filter(allowed).toArray(InetAddress[]::new);
            if (usable.length == 0) {
                throw new UnknownHostException(host + " is refused: it is not a public address.");
            }
            return usable;
        }

        @Override
        public String resolveCanonicalHostname(String host) {
            return host;
        }
    }
}
