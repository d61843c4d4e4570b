package dev.caravan.api;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.api.generation.LiveRequests;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.metrics.Metrics;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Placer;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.util.List;
import java.util.Locale;
import org.junit.jupiter.api.Test;

class OpenApiTest {
    /** The dialects, which their publishers document. */
    private static final String DOCUMENTED_ELSEWHERE =
            "/|/dashboard/.*|/api/.*|/v1/(chat/completions|completions|embeddings|audio/.*|images/.*|messages.*|responses.*)";

    @Test
    void listsExactlyTheRoutesThatAreOurOwnWithTheKeyEachNeeds() throws IOException {
        var ports = new ApiServer.Ports(
                idle(Cluster.class), idle(Peers.class), null, null, null, idle(Placer.class), null, null);
        Metrics metrics = new Metrics();
        List<String> served = ApiServer.routes(
                        ports,
                        metrics,
                        new LiveRequests(NodeId.random(), ports.peers(), metrics::generated),
                        new MediaFiles(false),
                        ApiServer.Host.NONE)
                .routes()
                .stream()
                .filter(route -> !route.pattern().matches(DOCUMENTED_ELSEWHERE))
                .map(route -> (route.method() + " " + route.pattern().replace("...", "") + " " + route.access())
                        .toLowerCase(Locale.ROOT))
                .toList();

        assertThat(document()
                        .path("paths")
                        .propertyStream()
                        .flatMap(path -> path.getValue()
                                .propertyStream()
                                .map(operation -> operation.getKey() + " " + path.getKey() + " "
                                        + operation.getValue().path("x-access").asText())))
                .containsExactlyInAnyOrderElementsOf(served);
    }

    @Test
    void everyReferenceResolves() throws IOException {
        JsonNode document = document();

        assertThat(document.findValuesAsText("$ref"))
                .isNotEmpty()
                .allMatch(reference -> document.at(reference.substring(1)).isObject());
    }

    @Test
    void namesThisBuild() throws IOException {
        assertThat(document().at("/info/version").asText()).isEqualTo(Build.VERSION);
    }

    private static JsonNode document() throws IOException {
        return new ObjectMapper().readTree(OpenApi.document());
    }

    private static <T> T idle(Class<T> port) {
        return port.cast(Proxy.newProxyInstance(
                port.getClassLoader(), new Class<?>[] {port}, (proxy, method, arguments) -> null));
    }
}
