package dev.caravan.worker.hub;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.InputStream;
import java.net.Authenticator;
import java.net.HttpURLConnection;
import java.net.InetSocketAddress;
import java.net.PasswordAuthentication;
import java.net.Proxy;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateException;
import java.security.cert.CertificateFactory;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import javax.net.ssl.HttpsURLConnection;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocketFactory;
import javax.net.ssl.TrustManagerFactory;
import org.jspecify.annotations.Nullable;

/**
 * The way out of this machine: its proxy, and the certificates that it trusts. A bad variable fails the first request
 * and not the node's start, since it was set for other programs too.
 */
public final class HubRoute {
    private static final String BARRED_FOR_TUNNELS = "jdk.http.auth.tunneling.disabledSchemes";

    static {
        // Java sends no password to the proxy of an HTTPS request unless this is cleared before its first one.
        System.setProperty(BARRED_FOR_TUNNELS, System.getProperty(BARRED_FOR_TUNNELS, ""));
    }

    private final Map<String, String> environment;

    // A connection is used again only with the same factory and the same authenticator.
    private final Map<String, SSLSocketFactory> factories = new ConcurrentHashMap<>();
    private final Map<String, Authenticator> logins = new ConcurrentHashMap<>();

    HubRoute(Map<String, String> environment) {
        this.environment = Map.copyOf(environment);
    }

    HttpURLConnection open(URI address) throws IOException {
        URI proxy = proxyFor(address).orElse(null);
        var request = (HttpURLConnection)
                (proxy == null
                        ? address.toURL().openConnection()
                        : address.toURL().openConnection(toProxy(proxy)));
        if (proxy != null && proxy.getUserInfo() != null) {
            request.setAuthenticator(logins.computeIfAbsent(proxy.getUserInfo(), HubRoute::login));
        }
        if (request instanceof HttpsURLConnection secure) {
            HubSettings.first(environment, "SSL_CERT_FILE")
                    .map(file -> factories.computeIfAbsent(file, HubRoute::trusting))
                    .ifPresent(secure::setSSLSocketFactory);
        }
        return request;
    }

    /** For errors: the host, and the proxy without its password. */
    String describe(URI address) {
        return address.getHost()
                + proxyFor(address)
                        .map(proxy -> " through the proxy " + proxy.getHost() + ":" + portOf(proxy))
                        .orElse("");
    }

    Optional<URI> proxyFor(URI address) {
        if (NoProxy.covers(variable("no_proxy").orElse(""), address.getHost(), portOf(address))) {
            return Optional.empty();
        }
        return Stream.of(address.getScheme().toLowerCase(Locale.ROOT) + "_proxy", "all_proxy")
                .flatMap(name -> variable(name).map(value -> parseProxy(name, value)).stream())
                .findFirst();
    }

    static int portOf(URI address) {
        if (address.getPort() >= 0) {
            return address.getPort();
        }
        return switch (address.getScheme().toLowerCase(Locale.ROOT)) {
            case "https" -> 443;
            case "http" -> 80;
            default -> 1080;
        };
    }

    private Optional<String> variable(String name) {
        return HubSettings.first(environment, name, name.toUpperCase(Locale.ROOT));
    }

    private static URI parseProxy(String name, String value) {
        try {
            URI proxy = URI.create(value.contains("://") ? value : "http://" + value);
            if (proxy.getHost() != null
                    && proxy.getPort() <= 0xffff
                    && String.valueOf(proxy.getScheme())
                            .matches(proxy.getUserInfo() == null ? "(?i)http|socks5h?" : "(?i)http")) {
                return proxy;
            }
        } catch (IllegalArgumentException malformed) {
            // Its message would show the password.
        }
        throw new CaravanException(
                Failure.INVALID_REQUEST,
                "%s must be like http://host:port, http://user:password@host:port or socks5://host:port."
                        .formatted(name.toUpperCase(Locale.ROOT)));
    }

    private static Proxy toProxy(URI proxy) {
        return new Proxy(
                proxy.getScheme().equalsIgnoreCase("http") ? Proxy.Type.HTTP : Proxy.Type.SOCKS,
                new InetSocketAddress(proxy.getHost(), portOf(proxy)));
    }

    private static Authenticator login(String userAndPassword) {
        String[] parts = userAndPassword.split(":", 2);
        return new Authenticator() {
            @Override
            protected @Nullable PasswordAuthentication getPasswordAuthentication() {
                return getRequestorType() == RequestorType.PROXY
                        ? new PasswordAuthentication(parts[0], (parts.length > 1 ? parts[1] : "").toCharArray())
                        : null;
            }
        };
    }

    /** As in OpenSSL, the file takes the place of the usual authorities. */
    private static SSLSocketFactory trusting(String file) {
        try (InputStream pem = Files.newInputStream(Path.of(file))) {
            KeyStore authorities = KeyStore.getInstance(KeyStore.getDefaultType());
            authorities.load(null, null);
            for (Certificate authority : CertificateFactory.getInstance("X.509").generateCertificates(pem)) {
                authorities.setCertificateEntry("authority" + authorities.size(), authority);
            }
            if (authorities.size() == 0) {
                throw new CertificateException("it is empty");
            }
            TrustManagerFactory trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
            trust.init(authorities);
            SSLContext context = SSLContext.getInstance("TLS");
            context.init(null, trust.getTrustManagers(), null);
            return context.getSocketFactory();
        } catch (IOException | GeneralSecurityException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "SSL_CERT_FILE names %s, which could not be read as PEM certificates: %s".formatted(file, e),
                    e);
        }
    }

    @Override
    public boolean equals(Object other) {
        return other instanceof HubRoute route && environment.equals(route.environment);
    }

    @Override
    public int hashCode() {
        return environment.hashCode();
    }
}
