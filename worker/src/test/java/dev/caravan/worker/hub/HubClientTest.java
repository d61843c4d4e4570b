package dev.caravan.worker.hub;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.port.Models.SearchHit;
import dev.caravan.shared.state.KnownModel.HubFile;
import dev.caravan.worker.transfer.Gaps;
import dev.caravan.worker.transfer.Region;
import java.io.IOException;
import java.net.URI;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class HubClientTest {
    private static final String REPOSITORY = "Acme/Tiny-GGUF";

    private final byte[] content = new byte[300_000];
    private final LoopbackHub hub = new LoopbackHub();

    @BeforeEach
    void publish() {
        new Random(1).nextBytes(content);
        for (String path : List.of(
                "README.md",
                "mmproj-Q4_K_M.gguf",
                "Tiny-IQ4_XS.gguf",
                "tiny.q4_k_m.gguf",
                "Tiny-UD-Q2_K_XL.gguf",
                "Q8_0/Tiny big-Q8_0-00001-of-00002.gguf",
                "Q8_0/Tiny big-Q8_0-00002-of-00002.gguf",
                "Tiny-F16-00001-of-00002.gguf")) {
            hub.put(REPOSITORY, path, content);
        }
    }

    @AfterEach
    void stop() {
        hub.close();
    }

    @ParameterizedTest
    @CsvSource({
        "Acme/Tiny-GGUF, Q4_K_M, 1",
        "acme/tiny-gguf:q8_0, Q8_0, 2",
        "' Acme/Tiny-GGUF:latest ', Q4_K_M, 1",
        "hf.co/Acme/Tiny-GGUF:Q2_K_XL, UD-Q2_K_XL, 1",
        "https://huggingface.co/Acme/Tiny-GGUF/, Q4_K_M, 1",
        "https://huggingface.co/Acme/Tiny-GGUF/tree/main/Q8_0, Q8_0, 2",
        "https://huggingface.co/Acme/Tiny-GGUF/resolve/main/Tiny-IQ4_XS.gguf?download=true, IQ4_XS, 1",
        "https://huggingface.co/Acme/Tiny-GGUF/blob/v1/Q8_0/Tiny%20big-Q8_0-00002-of-00002.gguf, Q8_0@v1, 2",
        "https://huggingface.co/Acme/Tiny-GGUF/blob/refs%2Fpr%2F3/Tiny-IQ4_XS.gguf, IQ4_XS@refs/pr/3, 1",
        "https://huggingface.co/Acme/Tiny-GGUF/tree/refs/pr/3, Q4_K_M@refs/pr/3, 1",
        "hf://Acme/Tiny-GGUF@v1/Tiny-IQ4_XS.gguf, IQ4_XS@v1, 1",
        "Acme/Tiny-GGUF:Q8_0@v1, Q8_0@v1, 2"
    })
    void everySpellingComesToOneId(String typed, String label, int parts) {
        HubClient.Found found = find(typed, "");

        assertThat(found.id().value()).isEqualTo(REPOSITORY + ":" + label);
        assertThat(found.source().revision()).isEqualTo(LoopbackHub.COMMIT);
        assertThat(found.source().files())
                .hasSize(parts)
                .extracting(HubFile::sha256)
                .allMatch(hash -> hash.length() == 64);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "plain",
                "../x",
                "/etc/passwd",
                "a/b/../../c",
                "a/b:..",
                "a/b/blob/main/%2e%2e/x",
                "a/b:%zz",
                "a/b@../c",
                "https://example.invalid/a/b",
                "a\\b/c"
            })
    void otherNamesAreNotHubModels(String typed) {
        assertThat(HubReference.parse(typed, URI.create(hub.endpoint()))).isEmpty();
    }

    @Test
    void refusalsNameTheirCause() {
        hub.put("acme/weights", "model.safetensors", content).put("acme/private", "m.gguf", content);
        hub.hidden.add("acme/private");

        assertRefused(REPOSITORY + ":Q5_0", "", "It has Q8_0, F16, IQ4_XS, UD-Q2_K_XL, Q4_K_M");
        assertRefused(REPOSITORY + ":F16", "", "lacks the part Tiny-F16-00002-of-00002.gguf");
        assertRefused(REPOSITORY + "@v9", "", "That revision of");
        assertRefused("acme/weights", "", "has no GGUF file");
        assertRefused("acme/private", "", "if it is private, set HF_TOKEN");
        assertRefused("acme/private", LoopbackHub.OTHER_TOKEN, "not found on Hugging Face (404)");
        assertRefused("acme/private", "hf_expired", "did not accept HF_TOKEN");
        assertThat(find("acme/private", LoopbackHub.TOKEN).id().value()).isEqualTo("acme/private:m");
    }

    @Test
    void anExpiredTokenDoesNotKeepPublicModelsAway() throws IOException {
        assertThat(read(files("hf_expired"), Region.contiguous(0, 0, 100), 100)).isEqualTo(Arrays.copyOf(content, 100));

        hub.gated.add(REPOSITORY);
        assertThatThrownBy(() -> read(files("hf_expired"), Region.contiguous(0, 0, 100), 100))
                .hasMessageContaining("did not accept HF_TOKEN");
    }

    @Test
    void aGatedFileNeedsTheTokenWhichStaysWithTheHub() throws IOException {
        hub.gated.add(REPOSITORY);
        Region start = Region.contiguous(0, 0, 100);

        assertThatThrownBy(() -> read(files(""), start, 100)).hasMessageContaining("gated (401)");
        assertThatThrownBy(() -> read(files(LoopbackHub.OTHER_TOKEN), start, 100))
                .hasMessageContaining("gated (403)");
        assertThat(read(files(LoopbackHub.TOKEN), start, 100)).isEqualTo(Arrays.copyOf(content, 100));
        assertThat(hub.tokenLeaked).isFalse();
        assertThat(hub.settings(LoopbackHub.TOKEN).toString()).doesNotContain(LoopbackHub.TOKEN);
    }

    @Test
    void waitsOutAShortRateLimitAndAServerErrorButNotALongLimit() {
        hub.hubFaults.addAll(List.of(429, 503));
        assertThat(find(REPOSITORY, "").source().files()).hasSize(1);

        hub.resetSeconds = 200;
        hub.hubFaults.add(429);
        assertRefused(REPOSITORY, "", "Try again in 200 s");
    }

    @Test
    void farApartRunsAreAskedForOneByOneAtTheFileServer() throws IOException {
        HubFiles files = files("");
        int before = hub.hubRequests.get();

        byte[] runs = read(files, new Region(0, 5, 10, 100_000), 30);

        assertThat(Arrays.copyOfRange(runs, 20, 30)).isEqualTo(Arrays.copyOfRange(content, 200_005, 200_015));
        assertThat(hub.bytesServed).hasValue(30);
        assertThat(hub.hubRequests).hasValue(before + 1);
    }

    @Test
    void anExpiredLinkIsRenewed() throws IOException {
        HubFiles files = files("");
        Region start = Region.contiguous(0, 0, 10);
        read(files, start, 10);
        int before = hub.hubRequests.get();
        hub.signature.incrementAndGet();
        assertThat(read(files, start, 10)).isEqualTo(Arrays.copyOf(content, 10));
        assertThat(hub.hubRequests).hasValue(before + 1);
    }

    @Test
    void aBrokenConnectionCostsNoNewLink() throws IOException {
        HubFiles files = files("");
        int before = hub.hubRequests.get();
        hub.cutShort.set(1);

        assertThatThrownBy(() -> read(files, Region.contiguous(0, 0, 1000), 1000))
                .isInstanceOf(IOException.class);
        assertThat(read(files, Region.contiguous(0, 7, 10), 10)).isEqualTo(Arrays.copyOfRange(content, 7, 17));
        assertThat(hub.hubRequests).hasValue(before + 1);
    }

    @Test
    void aRenamedRepositoryIsReadThroughAMirrorThatKnowsOnlyGet() throws IOException {
        hub.renamed.put("old/name", REPOSITORY);
        hub.refusesHead = true;
        HubFiles files =
                new HubClient(hub.settings("")).peek(find("old/name", "").source());
        int before = hub.hubRequests.get();

        assertThat(read(files, new Region(0, 5, 1, 100_000), 2)).containsExactly(content[5], content[100_005]);
        assertThat(hub.hubRequests).hasValue(before + 3);
    }

    @ParameterizedTest
    @CsvSource({
        "F16 Q4_K_L IQ4_NL, Q4_K_L",
        "F16 Q8_0 IQ4_NL, IQ4_NL",
        "BF16 F32 Q8_0, Q8_0",
        "F32 F16, F16",
        "Q3_K_L Q6_K IQ1_S, Q3_K_L",
        "Q5_K_S IQ2_XXS TQ1_0, Q5_K_S",
        "Q4_K Q4_K_M UD-Q4_K_XL, Q4_K_M",
        "Q4_0_4_8 Q8_0, Q8_0",
        "F16 MXFP4, MXFP4",
        "Q4_K_M-00001-of-00002 Q8_0, Q8_0"
    })
    void withNoChoiceTheNearestInSizeIsTaken(String published, String taken) {
        Stream.of(published.split(" ", -1)).forEach(name -> hub.put("acme/sizes", "m-" + name + ".gguf", content));

        assertThat(find("acme/sizes", "").id().value()).isEqualTo("acme/sizes:" + taken);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            403 | X-Error-Message | Access to this resource is disabled. | | (403). The Hub says: Access to this resource is disabled.
            403 | X-Error-Code | EgressLimitReached | {"error": "Egress is used up"} | The Hub says: Egress is used up
            400 | Content-Type | application/json | {"errors": [{"message": "Bad name"}]} | (400). The Hub says: Bad name
            451 | Content-Type | text/plain | Not in your country | The Hub says: Not in your country
            200 | Content-Type | text/html | <html><title>Hotel Wi-Fi</title> | the web page 'Hotel Wi-Fi'
            403 | Content-Type | text/html | <title>Blocked by policy</title> | the web page 'Blocked by policy'
            511 | Content-Type | text/html | <html> | may want you to sign in
            503 | Retry-After | 120 | {"error": "Maintenance"} | 503: Maintenance). Try again in 120 s
            """)
    void theRealCauseIsNamedAndNotTheToken(int status, String header, String value, String body, String cause) {
        var answer = new LoopbackHub.Answer(status, Map.of(header, value), Objects.toString(body, ""));
        hub.answers.add(answer);
        assertThatThrownBy(() -> find(REPOSITORY, LoopbackHub.TOKEN))
                .hasMessageContaining(cause)
                .hasMessageNotContaining("HF_TOKEN");

        HubFiles files = files(LoopbackHub.TOKEN);
        hub.answers.addAll(List.of(answer, answer));
        assertThatThrownBy(() -> read(files, Region.contiguous(0, 0, 10), 10))
                .hasMessageContaining(status == 503 ? "Try again in 120 s" : cause)
                .hasMessageNotContaining("HF_TOKEN");
    }

    @Test
    void theTimeOfAQuotaThatIsNotSpentIsNotWaitedFor() {
        hub.answers.add(
                new LoopbackHub.Answer(429, Map.of("RateLimit", "\"api\";r=480;t=290", "Retry-After", "0"), ""));

        assertThat(find(REPOSITORY, "").source().files()).hasSize(1);
    }

    @Test
    void theSavedTokenIsUsedFromTheMomentOfLoggingIn(@TempDir Path home) throws IOException {
        hub.hidden.add(REPOSITORY);
        Path saved = Files.createDirectories(home.resolve(".cache/huggingface")).resolve("token");
        HubClient client =
                new HubClient(HubSettings.from(Map.of("HF_ENDPOINT", hub.endpoint(), "HOME", home.toString()), false));
        HubReference reference = new HubReference(REPOSITORY, HubReference.MAIN, "");

        assertThatThrownBy(() -> client.find(reference)).hasMessageContaining("if it is private");
        Files.writeString(saved, "hf_expired");
        assertThatThrownBy(() -> client.find(reference)).hasMessageContaining("did not accept the token in " + saved);
        Files.writeString(saved, LoopbackHub.TOKEN + "\r\n");
        assertThat(client.find(reference).source().files()).hasSize(1);

        assertThat(Stream.of(
                                Map.of("HF_HOME", saved.getParent().toString()),
                                Map.of("XDG_CACHE_HOME", home + "/.cache"),
                                Map.of("HF_TOKEN_PATH", "~/.cache/huggingface/token", "HOME", home.toString()),
                                Map.of("HUGGING_FACE_HUB_TOKEN", "hf_given", "HOME", home.toString()),
                                Map.of("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1", "HOME", home.toString()))
                        .map(environment -> HubSettings.from(environment, false).token()))
                .containsExactly(LoopbackHub.TOKEN, LoopbackHub.TOKEN, LoopbackHub.TOKEN, "hf_given", null);
    }

    @Test
    void wrongBytesAreNeverTakenForARange() {
        HubFiles files = files("");
        hub.put(REPOSITORY, "tiny.q4_k_m.gguf", new byte[1000]);
        assertThatThrownBy(() -> read(files, Region.contiguous(0, 5, 10), 10)).hasMessageContaining("another size");

        hub.ignoresRanges = true;
        assertThatThrownBy(() -> read(files, Region.contiguous(0, 5, 10), 10))
                .hasMessageContaining("ignores range requests");
    }

    @Test
    void searchFollowsPagesUpToTheLimit() {
        IntStream.range(0, 6).forEach(index -> hub.put("lab/a llama " + index, "m.gguf", content));

        assertThat(new HubClient(hub.settings("")).search("a llama", 5))
                .hasSize(5)
                .endsWith(new SearchHit("lab/a llama 4", "lab", 7, 3));
    }

    @Test
    void offlineSendsNothing() {
        HubClient client =
                new HubClient(HubSettings.from(Map.of("HF_ENDPOINT", hub.endpoint(), "HF_HUB_OFFLINE", "TRUE"), false));

        assertThatThrownBy(() -> client.search("x", 1)).hasMessageContaining("offline");
        assertThat(hub.hubRequests).hasValue(0);
    }

    @Test
    void badSettingsAreNamed() {
        assertThatThrownBy(() -> HubSettings.from(Map.of("HF_ENDPOINT", "mirror"), false))
                .hasMessageContaining("HF_ENDPOINT");
        assertThatThrownBy(() -> hub.settings("hf_a\nb"))
                .hasMessageContaining("HF_TOKEN")
                .hasMessageNotContaining("hf_a");
        assertThat(hub.settings("hf_a\r\n").token()).isEqualTo("hf_a");
    }

    @Test
    void theCatalogueHoldsIdsAsTheHubResolvesThem() {
        assertThat(Catalogue.entries()).isNotEmpty().allSatisfy(entry -> {
            HubReference reference = HubReference.parse(entry.id().value(), URI.create(hub.endpoint()))
                    .orElseThrow();
            assertThat(HubReference.idOf(reference.repository(), entry.quantization(), HubReference.MAIN))
                    .isEqualTo(entry.id());
        });
    }

    private void assertRefused(String typed, String token, String cause) {
        assertThatThrownBy(() -> find(typed, token))
                .isInstanceOf(CaravanException.class)
                .hasMessageContaining(cause);
    }

    private HubClient.Found find(String typed, String token) {
        return new HubClient(hub.settings(token))
                .find(HubReference.parse(typed, URI.create(hub.endpoint())).orElseThrow());
    }

    private HubFiles files(String token) {
        return new HubClient(hub.settings(token)).peek(find(REPOSITORY, token).source());
    }

    private static byte[] read(HubFiles files, Region region, int length) throws IOException {
        ByteBuffer bytes = ByteBuffer.allocate(length);
        Gaps.of(length)
                .fill(
                        files,
                        region,
                        (position, more) -> bytes.position((int) position).put(more));
        return bytes.array();
    }
}
