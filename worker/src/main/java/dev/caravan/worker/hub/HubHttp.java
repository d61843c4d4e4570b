package dev.caravan.worker.hub;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.HttpURLConnection;
import java.net.URI;
import java.net.UnknownHostException;
import java.security.cert.CertificateException;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Predicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import javax.net.ssl.SSLHandshakeException;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Requests to the Hub: its redirects, its rate limits, and which failures are worth another try. */
final class HubHttp {
    private static final Logger LOG = LoggerFactory.getLogger(HubHttp.class);
    private static final int MAX_REDIRECTS = 8;
    private static final int TOO_MANY_REQUESTS = 429;
    private static final int NETWORK_LOGIN_REQUIRED = 511;
    private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(10);
    private static final Duration READ_TIMEOUT = Duration.ofSeconds(30);
    private static final int LONGEST_GUESS_SECONDS = 8;

    /** The header comes with every answer; its time counts only for a quota that has run out. */
    private static final Pattern SPENT_QUOTA = Pattern.compile("\\br\\s*=\\s*0\\s*;\\s*t\\s*=\\s*(\\d{1,6})");

    private final HubSettings settings;
    private final AtomicReference<@Nullable String> lastRefusedToken = new AtomicReference<>();

    /** A file server has turned a link down. They are signed, and expire. */
    static final class RefusedLink extends IOException {
        private static final long serialVersionUID = 1;

        RefusedLink(IOException refusal) {
            super(refusal.getMessage());
        }
    }

    HubHttp(HubSettings settings) {
        this.settings = settings;
    }

    /**
     * Opens a successful response.
     *
     * @param subject what was asked for, to name in errors
     * @param patience how long a rate limit may be waited out
     * @throws IOException if another try may work
     */
    HttpURLConnection get(URI address, Map<String, String> headers, String subject, Duration patience)
            throws IOException {
        return send(() -> follow("GET", address, headers, _ -> true), subject, patience);
    }

    /** Where a file's bytes are. It asks with no range, or the Hub would sign the link for that range alone. */
    URI locate(URI file, String subject, Duration patience) throws IOException {
        // A renamed repository, or a mirror, first leads to another such address.
        Predicate<URI> resolves = next -> String.valueOf(next.getPath()).contains("/resolve/");
        HttpURLConnection response = send(
                () -> {
                    HttpURLConnection head = follow("HEAD", file, Map.of(), resolves);
                    // A refusal's reason may be in its body, and some mirrors know only GET.
                    int status = head.getResponseCode();
                    boolean unexplained = status >= HttpURLConnection.HTTP_BAD_REQUEST
                            && head.getHeaderField("X-Error-Message") == null
                            && (status == HttpURLConnection.HTTP_NOT_IMPLEMENTED || !mayPass(status));
                    return unexplained ? follow("GET", file, Map.of(), resolves) : head;
                },
                subject,
                patience);
        try {
            String location = locationIn(response);
            return location == null ? addressOf(response) : resolve(addressOf(response), location);
        } finally {
            response.disconnect();
        }
    }

    private HttpURLConnection send(HubClient.Attempt<HttpURLConnection> request, String subject, Duration patience)
            throws IOException {
        if (settings.offline()) {
            throw new CaravanException(
                    Failure.NOT_FOUND,
                    "This node is offline, so it cannot ask Hugging Face for %s.".formatted(subject));
        }
        for (int guess = 1; ; guess = Math.min(2 * guess, LONGEST_GUESS_SECONDS)) {
            HttpURLConnection response = request.run();
            int status = response.getResponseCode();
            if (status / 100 == 2 || locationIn(response) != null) {
                return response;
            }
            try {
                int asked = secondsAskedFor(response);
                if (status != TOO_MANY_REQUESTS && (asked < 0 || !mayPass(status))) {
                    throw refusal(response, subject);
                }
                // The Hub rounds its seconds down.
                Duration wait = Duration.ofSeconds(asked < 0 ? guess : asked + 1L);
                patience = patience.minus(wait);
                if (patience.isNegative()) {
                    throw busy(response, asked < 0 ? guess : asked);
                }
                sleep(wait);
            } finally {
                response.disconnect();
            }
        }
    }

    private HttpURLConnection follow(String method, URI address, Map<String, String> headers, Predicate<URI> onward)
            throws IOException {
        for (int hop = 0; hop < MAX_REDIRECTS; hop++) {
            HttpURLConnection response = open(method, address, headers);
            String location = locationIn(response);
            if (location == null || !onward.test(resolve(address, location))) {
                return response;
            }
            response.disconnect();
            address = resolve(address, location);
        }
        throw new IOException("too many redirects");
    }

    static URI resolve(URI base, String link) throws IOException {
        URI next;
        try {
            next = base.resolve(link.replace(" ", "%20"));
        } catch (IllegalArgumentException e) {
            throw new IOException("the Hub pointed to a malformed address", e);
        }
        if (next.getHost() == null
                || !("https".equalsIgnoreCase(next.getScheme())
                        || base.getScheme().equalsIgnoreCase(next.getScheme()))) {
            throw new IOException("the Hub pointed to an address that is not HTTPS");
        }
        return next;
    }

    /** The Hub refuses a token that has expired even for a public file. If it is refused without one too, the token is to blame. */
    private HttpURLConnection open(String method, URI address, Map<String, String> headers) throws IOException {
        String token = isHub(address) ? settings.currentToken() : null;
        HttpURLConnection response = open(method, address, headers, token);
        if (token == null || response.getResponseCode() != HttpURLConnection.HTTP_UNAUTHORIZED) {
            return response;
        }
        HttpURLConnection anonymous = open(method, address, headers, null);
        if (anonymous.getResponseCode() == HttpURLConnection.HTTP_UNAUTHORIZED) {
            anonymous.disconnect();
            return response;
        }
        response.disconnect();
        if (!token.equals(lastRefusedToken.getAndSet(token))) {
            LOG.warn(
                    "Hugging Face did not accept {}, which may have expired. Public models are fetched without it.",
                    settings.tokenName());
        }
        return anonymous;
    }

    private HttpURLConnection open(String method, URI address, Map<String, String> headers, @Nullable String token)
            throws IOException {
        // Unlike HttpClient, this class can time out a body that stalls.
        HttpURLConnection request = settings.route().open(address);
        request.setRequestMethod(method);
        request.setInstanceFollowRedirects(false);
        request.setConnectTimeout((int) CONNECT_TIMEOUT.toMillis());
        request.setReadTimeout((int) READ_TIMEOUT.toMillis());
        request.setRequestProperty("User-Agent", "caravan");
        request.setRequestProperty("Accept", "*/*");
        request.setRequestProperty("Accept-Encoding", "identity");
        headers.forEach(request::setRequestProperty);
        if (token != null) {
            request.setRequestProperty("Authorization", "Bearer " + token);
        }
        String way = settings.route().describe(address);
        try {
            if (request.getResponseCode() == HttpURLConnection.HTTP_PROXY_AUTH) {
                throw proxyLogin(way);
            }
            return request;
        } catch (IOException e) {
            if (e instanceof SSLHandshakeException && e.getCause() instanceof CertificateException) {
                throw new CaravanException(
                        Failure.UNAVAILABLE,
                        "The certificate of %s is not trusted. If this network inspects HTTPS, set SSL_CERT_FILE to its authority's PEM file; if it has a sign-in page, sign in. (%s)"
                                .formatted(way, e.getMessage()),
                        e);
            }
            // Java has no type for either: a tunnel's refusal, and a password that it has offered twenty times.
            if (String.valueOf(e.getMessage()).matches("(?s).*(Proxy returns \"\\S+ 407|redirected too many).*")) {
                throw proxyLogin(way);
            }
            throw new IOException(
                    way + ": " + (e instanceof UnknownHostException ? "cannot look up " : "") + e.getMessage(), e);
        }
    }

    private boolean isHub(URI address) {
        URI hub = settings.endpoint();
        return hub.getScheme().equalsIgnoreCase(address.getScheme())
                && hub.getHost().equalsIgnoreCase(address.getHost())
                && HubRoute.portOf(hub) == HubRoute.portOf(address);
    }

    private CaravanException refusal(HttpURLConnection response, String subject) throws IOException {
        int status = response.getResponseCode();
        if (status == NETWORK_LOGIN_REQUIRED) {
            return HubRefusals.notTheHub(response, HubRefusals.bodyOf(response));
        }
        if (mayPass(status)) {
            throw HubRefusals.passing(response);
        }
        URI address = addressOf(response);
        // A mirror may keep its signed links at its own address.
        boolean signed = response.getRequestProperty("Range") != null && address.getRawQuery() != null;
        if ((signed || !isHub(address)) && response.getHeaderField("X-Error-Code") == null) {
            throw new RefusedLink(HubRefusals.passing(response));
        }
        return HubRefusals.of(response, subject, settings);
    }

    private CaravanException busy(HttpURLConnection response, int seconds) throws IOException {
        return new CaravanException(
                Failure.OVERLOADED,
                response.getResponseCode() == TOO_MANY_REQUESTS
                        ? "Hugging Face's rate limit is used up (429). Try again in %d s%s."
                                .formatted(seconds, settings.currentToken() == null ? ", or set HF_TOKEN" : "")
                        : "Hugging Face is busy (%s). Try again in %d s."
                                .formatted(HubRefusals.passing(response).getMessage(), seconds));
    }

    private static CaravanException proxyLogin(String way) {
        return new CaravanException(
                Failure.INVALID_REQUEST,
                "Could not reach %s, which wants another user name or password (407). Give them as http://user:password@host:port."
                        .formatted(way));
    }

    private static boolean mayPass(int status) {
        return (status >= HttpURLConnection.HTTP_INTERNAL_ERROR && status != NETWORK_LOGIN_REQUIRED)
                || status == HttpURLConnection.HTTP_CLIENT_TIMEOUT
                || status == TOO_MANY_REQUESTS;
    }

    /** Negative if the answer names no time. */
    private static int secondsAskedFor(HttpURLConnection response) throws IOException {
        Matcher quota = SPENT_QUOTA.matcher(HubRefusals.header(response, "RateLimit"));
        return response.getResponseCode() == TOO_MANY_REQUESTS && quota.find()
                ? Integer.parseInt(quota.group(1))
                : response.getHeaderFieldInt("Retry-After", -1);
    }

    private static @Nullable String locationIn(HttpURLConnection response) throws IOException {
        return response.getResponseCode() / 100 == 3 ? response.getHeaderField("Location") : null;
    }

    private static URI addressOf(HttpURLConnection response) {
        return URI.create(response.getURL().toString());
    }

    static void sleep(Duration duration) throws InterruptedIOException {
        try {
            Thread.sleep(duration);
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new InterruptedIOException();
        }
    }
}
