package dev.caravan.worker.hub;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.worker.transfer.Gaps;
import dev.caravan.worker.transfer.Region;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

@Timeout(60)
class HubRouteTest {
    private static final HubReference MODEL = new HubReference("acme/m", HubReference.MAIN, "");

    @TempDir
    static Path folder;

    private static SSLContext tls;
    private static String authority;

    @BeforeAll
    static void makeCertificate() throws Exception {
        Path store = folder.resolve("keys.p12");
        List<String> command = new ArrayList<>(
                List.of(System.getProperty("java.home") + "/bin/keytool", "-keystore", store.toString()));
        command.addAll(List.of("-genkeypair -alias hub -keyalg EC -dname CN=hub -ext san=ip:127.0.0.1 -storepass dummy0"
                .split(" ", -1)));
        assertThat(new ProcessBuilder(command).start().waitFor()).isZero();
        KeyStore keys = KeyStore.getInstance(store.toFile(), "dummy0".toCharArray());
        KeyManagerFactory managers = KeyManagerFactory.getInstance("PKIX");
        managers.init(keys, "dummy0".toCharArray());
        tls = SSLContext.getInstance("TLS");
        tls.init(managers.getKeyManagers(), null, null);
        authority = Files.writeString(
                        folder.resolve("bundle.pem"),
                        "# Our own authority\n-----BEGIN CERTIFICATE-----\n%s\n-----END CERTIFICATE-----\n"
                                .formatted(Base64.getMimeEncoder()
                                        .encodeToString(
                                                keys.getCertificate("hub").getEncoded())))
                .toString();
    }

    @ParameterizedTest
    @CsvSource({"HTTPS_PROXY, true", "all_proxy, true", "http_proxy, false"})
    void theApiAndTheFilesGoThroughTheProxy(String variable, boolean secure) throws IOException {
        try (var hub = new LoopbackHub(secure ? tls : null);
                var proxy = new LoopbackProxy()) {
            for (String login : List.of("", "me:wrong@")) {
                assertThatThrownBy(() -> firstByte(hub, variable, proxy.address(login), "SSL_CERT_FILE", authority))
                        .hasMessageContainingAll("through the proxy", "407")
                        .hasMessageNotContaining("wrong");
            }
            assertThat(firstByte(
                            hub, variable, proxy.address(""), "SSL_CERT_FILE", authority, "NO_PROXY", "127.0.0.0/8"))
                    .isEqualTo(42);
            assertThat(proxy.portsReached).isEmpty();

            assertThat(firstByte(hub, variable, proxy.address("me:p%40ss@"), "SSL_CERT_FILE", authority))
                    .isEqualTo(42);
            assertThat(proxy.portsReached).hasSize(2);
        }
    }

    @Test
    void anUnknownAuthorityOrABadVariableIsNamed() throws IOException {
        String notPem = Files.writeString(folder.resolve("notes.txt"), "hello").toString();
        try (var hub = new LoopbackHub(tls)) {
            assertThatThrownBy(() -> firstByte(hub)).hasMessageContainingAll("is not trusted", "SSL_CERT_FILE");
            assertThatThrownBy(() -> firstByte(hub, "SSL_CERT_FILE", notPem))
                    .hasMessageContaining("SSL_CERT_FILE names " + notPem);
            assertThatThrownBy(() -> firstByte(hub, "https_proxy", "ftp://me:hidden@127.0.0.1"))
                    .hasMessageContaining("HTTPS_PROXY must be")
                    .hasMessageNotContaining("hidden");
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            * | hub.test | true
            a.test, HUB.test | cdn.hub.test | true
            .hub.test | hub.test | true
            *.hub.test | cdn.hub.test | true
            hub.test | github.test | false
            hub.test:443 | hub.test | true
            hub.test:80 | hub.test | false
            ::1 | [::1] | true
            , | hub.test | false
            """)
    void noProxyNamesDomainsAndPorts(String list, String host, boolean covered) {
        assertThat(NoProxy.covers(list, host, 443)).isEqualTo(covered);
    }

    @Property(seed = "1201", tries = 300)
    void aNetworkCoversJustTheAddressesWithItsPrefix(
            @ForAll int base, @ForAll @IntRange(max = 32) int prefix, @ForAll @IntRange(max = 31) int flipped) {
        assertThat(NoProxy.covers(dotted(base) + "/" + prefix, dotted(base ^ (1 << (31 - flipped))), 443))
                .isEqualTo(flipped >= prefix);
    }

    private static String dotted(int address) {
        return "%s.%s.%s.%s".formatted(address >>> 24, (address >> 16) & 255, (address >> 8) & 255, address & 255);
    }

    private static int firstByte(LoopbackHub hub, String... variables) throws IOException {
        hub.put("acme/m", "m.gguf", new byte[] {42, 43});
        Map<String, String> environment = new HashMap<>(Map.of("HF_ENDPOINT", hub.endpoint()));
        for (int i = 0; i < variables.length; i += 2) {
            environment.put(variables[i], variables[i + 1]);
        }
        HubClient client = new HubClient(HubSettings.from(environment, false));
        ByteBuffer read = ByteBuffer.allocate(1);
        Gaps.of(1)
                .fill(
                        client.peek(client.find(MODEL).source()),
                        Region.contiguous(0, 0, 1),
                        (_, bytes) -> read.put(bytes));
        return read.get(0);
    }
}
