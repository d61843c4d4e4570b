package dev.caravan.worker.hub;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import com.sun.net.httpserver.HttpsConfigurator;
import com.sun.net.httpserver.HttpsServer;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URLEncoder;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HashMap;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Queue;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import javax.net.ssl.SSLContext;

/** Hugging Face as its client library meets it: an API with paging, and files by signed links to another server. */
public final class LoopbackHub implements AutoCloseable {
    public static final String COMMIT = "0123456789abcdef0123456789abcdef01234567";
    public static final String TOKEN = "hf_dummy";
    public static final String OTHER_TOKEN = "hf_other";
    private static final int PAGE = 2;
    private static final Pattern API = Pattern.compile("/api/models/([^/]+/[^/]+)(?:/(revision|tree)/(.+))?");
    private static final Pattern RESOLVE = Pattern.compile("/([^/]+/[^/]+)/resolve/([0-9a-f]{40})/(.+)");

    public final Map<String, Map<String, byte[]>> repositories = new TreeMap<>(String.CASE_INSENSITIVE_ORDER);
    public final Set<String> gated = new HashSet<>();
    public final Set<String> hidden = new HashSet<>();
    /** Statuses that the next requests get. */
    public final Queue<Integer> hubFaults = new ConcurrentLinkedQueue<>();

    public final Queue<Integer> fileFaults = new ConcurrentLinkedQueue<>();
    /** So many of the next file answers stop half way. */
    public final AtomicInteger cutShort = new AtomicInteger();

    public final AtomicInteger hubRequests = new AtomicInteger();
    public final AtomicLong bytesServed = new AtomicLong();
    /** The file server answers 503 once it has sent this much. */
    public volatile long byteLimit = Long.MAX_VALUE;

    public volatile int resetSeconds = 1;
    public volatile boolean ignoresRanges;
    public volatile boolean tokenLeaked;

    /** Links signed before this was last raised have expired. */
    public final AtomicInteger signature = new AtomicInteger();

    /** Answers that the Hub's next requests get. */
    public final Queue<Answer> answers = new ConcurrentLinkedQueue<>();

    /** Old names, which redirect to the new. */
    public final Map<String, String> renamed = new HashMap<>();

    public volatile boolean refusesHead;
    public volatile String commit = COMMIT;

    private final Map<String, byte[]> history = new ConcurrentHashMap<>();
    private final HttpServer hub;
    private final HttpServer files;

    public record Answer(int status, Map<String, String> headers, String body) {}

    public LoopbackHub() {
        this(null);
    }

    /** Serves HTTPS if it is given a context. */
    public LoopbackHub(SSLContext tls) {
        hub = serve(this::onHub, tls);
        files = serve(this::onFiles, tls);
    }

    /** Makes a new commit. The earlier ones can still be read. */
    public void push(String repository, String path, byte[] content) {
        repositories.get(repository).forEach((old, bytes) -> history.put(commit + repository + old, bytes));
        put(repository, path, content);
        commit = sha256(commit.getBytes(UTF_8)).substring(0, 40);
    }

    public LoopbackHub put(String repository, String path, byte[] content) {
        repositories.computeIfAbsent(repository, name -> new TreeMap<>()).put(path, content);
        return this;
    }

    public String endpoint() {
        return addressOf(hub);
    }

    public HubSettings settings(String token) {
        return HubSettings.from(Map.of("HF_ENDPOINT", endpoint() + "/", "HF_TOKEN", token), false);
    }

    private void onHub(HttpExchange exchange) throws IOException {
        hubRequests.incrementAndGet();
        String path = exchange.getRequestURI().getPath();
        String token = Objects.toString(exchange.getRequestHeaders().getFirst("Authorization"), "")
                .replace("Bearer ", "");
        Matcher api = API.matcher(path);
        Matcher resolve = RESOLVE.matcher(path);
        Answer answer = answers.poll();
        Integer fault = answer == null ? hubFaults.poll() : null;
        if (answer != null) {
            answer.headers().forEach(exchange.getResponseHeaders()::set);
            send(exchange, answer.status(), answer.body().getBytes(UTF_8));
        } else if (refusesHead && exchange.getRequestMethod().equals("HEAD")) {
            refuse(exchange, 405, "");
        } else if (fault != null) {
            exchange.getResponseHeaders().set("RateLimit", "\"api\";r=0;t=" + resetSeconds);
            refuse(exchange, fault, "");
        } else if (!List.of("", TOKEN, OTHER_TOKEN).contains(token)) {
            exchange.getResponseHeaders().set("X-Error-Message", "Invalid credentials in Authorization header");
            refuse(exchange, 401, "");
        } else if (path.equals("/api/models")) {
            String query = exchange.getRequestURI()
                    .getQuery()
                    .replaceFirst(".*search=([^&]*).*", "$1")
                    .toLowerCase(Locale.ROOT);
            page(
                    exchange,
                    repositories.keySet().stream()
                            .filter(name -> name.toLowerCase(Locale.ROOT).contains(query))
                            .map(name -> Map.of("id", name, "downloads", 7, "likes", 3))
                            .toList());
        } else if (api.matches() || resolve.matches()) {
            String typed = (api.matches() ? api : resolve).group(1);
            String name = repositories.keySet().stream()
                    .filter(renamed.getOrDefault(typed, typed)::equalsIgnoreCase)
                    .findFirst()
                    .orElse(null);
            if (name == null || (hidden.contains(name) && !token.equals(TOKEN))) {
                refuse(exchange, token.isEmpty() ? 401 : 404, token.isEmpty() ? "" : "RepoNotFound");
            } else if (!name.equals(typed)) {
                redirect(exchange, 307, exchange.getRequestURI().toString().replace(typed, name));
            } else if (api.matches()) {
                describe(exchange, name, api.group(2), api.group(3));
            } else if (gated.contains(name) && !token.equals(TOKEN)) {
                refuse(exchange, token.isEmpty() ? 401 : 403, "GatedRepo");
            } else {
                String range = Objects.toString(exchange.getRequestHeaders().getFirst("Range"), "");
                String link = String.join("|", name, resolve.group(3), resolve.group(2), range, signature.toString());
                redirect(
                        exchange,
                        302,
                        addressOf(files) + "/file?"
                                + URLEncoder.encode(link, UTF_8).replace("+", "%20"));
            }
        } else {
            refuse(exchange, 404, "");
        }
    }

    private void describe(HttpExchange exchange, String name, String what, String revision) throws IOException {
        if (revision != null && !List.of("main", "v1", "refs/pr/3", commit).contains(revision)) {
            refuse(exchange, 404, "RevisionNotFound");
        } else if ("tree".equals(what)) {
            page(
                    exchange,
                    repositories.get(name).entrySet().stream()
                            .map(file -> Map.of(
                                    "type",
                                    "file",
                                    "path",
                                    file.getKey(),
                                    "size",
                                    file.getValue().length,
                                    "lfs",
                                    Map.of("oid", sha256(file.getValue()))))
                            .toList());
        } else {
            json(exchange, Map.of("id", name, "sha", commit));
        }
    }

    private void onFiles(HttpExchange exchange) throws IOException {
        if (exchange.getRequestHeaders().containsKey("Authorization")) {
            tokenLeaked = true;
        }
        Integer fault = fileFaults.poll();
        if (fault != null || bytesServed.get() >= byteLimit) {
            if (Objects.equals(fault, 429)) {
                exchange.getResponseHeaders().set("Retry-After", "" + resetSeconds);
            }
            refuse(exchange, fault == null ? 503 : fault, "");
            return;
        }
        String[] name = exchange.getRequestURI().getQuery().split("\\|", -1);
        boolean signedForThisRange =
                name[3].isEmpty() || name[3].equals(exchange.getRequestHeaders().getFirst("Range"));
        if (!signedForThisRange || !name[4].equals(signature.toString())) {
            refuse(exchange, 403, "");
            return;
        }
        byte[] content = history.getOrDefault(
                name[2] + name[0] + name[1], repositories.get(name[0]).get(name[1]));
        String[] range = exchange.getRequestHeaders()
                .getFirst("Range")
                .replace("bytes=", "")
                .split("-", -1);
        int first = ignoresRanges ? 0 : Integer.parseInt(range[0]);
        int last = ignoresRanges ? content.length - 1 : Math.min(Integer.parseInt(range[1]), content.length - 1);
        if (!ignoresRanges) {
            exchange.getResponseHeaders().set("Content-Range", "bytes " + first + "-" + last + "/" + content.length);
        }
        int length = last - first + 1;
        int sent = cutShort.getAndDecrement() > 0 ? length / 2 : length;
        bytesServed.addAndGet(sent);
        exchange.sendResponseHeaders(ignoresRanges ? 200 : 206, length);
        for (int done = 0; done < sent; done += 1 << 16) {
            exchange.getResponseBody().write(content, first + done, Math.min(1 << 16, sent - done));
        }
        exchange.getResponseBody().flush();
        exchange.getResponseBody().close();
    }

    private void page(HttpExchange exchange, List<?> items) throws IOException {
        String[] address = exchange.getRequestURI().toString().split("&cursor=", -1);
        int start = address.length > 1 ? Integer.parseInt(address[1]) : 0;
        if (start + PAGE < items.size()) {
            exchange.getResponseHeaders()
                    .set("Link", "<" + endpoint() + address[0] + "&cursor=" + (start + PAGE) + ">; rel=\"next\"");
        }
        json(exchange, items.subList(start, Math.min(items.size(), start + PAGE)));
    }

    private static void json(HttpExchange exchange, Object body) throws IOException {
        send(exchange, 200, new ObjectMapper().writeValueAsBytes(body));
    }

    private static void send(HttpExchange exchange, int status, byte[] body) throws IOException {
        boolean bare = body.length == 0 || exchange.getRequestMethod().equals("HEAD");
        exchange.sendResponseHeaders(status, bare ? -1 : body.length);
        if (!bare) {
            exchange.getResponseBody().write(body);
        }
    }

    private static void redirect(HttpExchange exchange, int status, String location) throws IOException {
        exchange.getResponseHeaders().set("Location", location);
        exchange.sendResponseHeaders(status, -1);
    }

    private static void refuse(HttpExchange exchange, int status, String code) throws IOException {
        if (!code.isEmpty()) {
            exchange.getResponseHeaders().set("X-Error-Code", code);
        }
        exchange.sendResponseHeaders(status, -1);
    }

    private static String sha256(byte[] content) {
        try {
            return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(content));
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }

    private static HttpServer serve(com.sun.net.httpserver.HttpHandler handler, SSLContext tls) {
        try {
            System.setProperty("sun.net.httpserver.nodelay", "true");
            var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
            HttpServer server = tls == null ? HttpServer.create(address, 0) : HttpsServer.create(address, 0);
            if (server instanceof HttpsServer secure) {
                secure.setHttpsConfigurator(new HttpsConfigurator(tls));
            }
            server.createContext("/", exchange -> {
                try (exchange) {
                    handler.handle(exchange);
                }
            });
            server.setExecutor(Executors.newVirtualThreadPerTaskExecutor());
            server.start();
            return server;
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private static String addressOf(HttpServer server) {
        return (server instanceof HttpsServer ? "https" : "http") + "://127.0.0.1:"
                + server.getAddress().getPort();
    }

    @Override
    public void close() {
        hub.stop(0);
        files.stop(0);
    }
}
