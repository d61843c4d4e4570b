package dev.caravan.worker.media;

import java.time.Duration;
import java.nio.file.Files;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.net.InetAddress;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.nio.file.Path;
import dev.caravan.worker.compute.Scripts;
import java.net.ServerSocket;
import java.util.stream.Stream;
import java.net.URI;
import dev.caravan.shared.process.Watchdog;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

/** The llama-server that comes with the encoder's libraries, on loopback, as a reference. */
public final class LlamaServer implements AutoCloseable {
 private static final ObjectMapper JSON = new ObjectMapper();
 private final HttpClient http = HttpClient.newHttpClient();
 private final Process process;
 private final String url;

 public LlamaServer(Path model, Object... flags) throws Exception {
  String platform = Path.of(System.getProperty("caravan.natives")).toRealPath().getFileName().toString();
  int port;
  try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) { port = free.getLocalPort(); }
  url = "http://127.0.0.1:" + port;
  process = new ProcessBuilder(Stream.concat(Stream.of(Scripts.run("fetch-encoder", platform) + "/bin/llama-server", "-m", model, "--port", port, "-t", 1, "-np", 1, "--device", "none", "--no-mmproj-offload", "--no-warmup", "--offline"), Stream.of(flags)).map(String::valueOf).toList())
   .redirectErrorStream(true).redirectOutput(Files.createTempFile(Path.of("target"), "llama-server", ".log").toFile()).start();
  Watchdog.watch(process.toHandle());
  await().atMost(Duration.ofSeconds(30)).pollInterval(Duration.ofMillis(30)).ignoreExceptions().until(() -> http.send(HttpRequest.newBuilder(URI.create(url + "/health")).build(), HttpResponse.BodyHandlers.discarding()).statusCode() == 200); }

 public JsonNode call(String path, Object body) throws Exception {
  HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(url + path));
  HttpResponse<String> answer = http.send((body == null ? request : request.POST(HttpRequest.BodyPublishers.ofString(JSON.writeValueAsString(body)))).build(), HttpResponse.BodyHandlers.ofString());
  assertThat(answer.statusCode()).as(answer.body()).isEqualTo(200);
  return JSON.readTree(answer.body()); }

 @Override public void close() { process.destroyForcibly().onExit().join(); http.shutdownNow(); }
}
