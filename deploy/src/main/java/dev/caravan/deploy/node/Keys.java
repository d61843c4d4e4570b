package dev.caravan.deploy.node;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.security.ClusterSecurity;
import java.io.IOException;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.util.HexFormat;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * A node's secrets: as given, or else, on a network, as kept in its home or newly made.
 *
 * @param newClusterKey set only by the start that made it, which is the only one to print it
 */
record Keys(
        ClusterSecurity security,
        @Nullable String apiKey,
        InferenceKeys inferenceKeys,
        @Nullable String newClusterKey) {
    static final String CLUSTER_KEY = "cluster-key";
    static final String API_KEY = "api-key";

    static Keys of(StartOptions options, Home home) throws IOException {
        String clusterKey = given(options.clusterKey, options.clusterKeyFile, CLUSTER_KEY);
        String apiKey = given(options.apiKey, options.apiKeyFile, API_KEY);
        InferenceKeys inferenceKeys = new InferenceKeys(options.inferenceKeys, options.inferenceKeyFile);
        String made = null;
        if (options.lan && clusterKey == null) {
            clusterKey = Home.secret(home.folder(), CLUSTER_KEY).orElse(null);
            made = clusterKey == null ? ClusterSecurity.newKey() : null;
            clusterKey = clusterKey == null ? made : clusterKey;
        }
        ClusterSecurity security =
                clusterKey == null ? ClusterSecurity.none() : ClusterSecurity.fromKey(clusterKey.getBytes(UTF_8));
        if (options.lan && apiKey == null) {
            apiKey = apiKeyFrom(security.key());
        }
        if ((!options.inferenceKeys.isEmpty() || options.inferenceKeyFile != null) && apiKey == null) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "--inference-key needs --api-key too, or anyone could do more without a key.");
        }
        return new Keys(security, apiKey, inferenceKeys, made);
    }

    /** Called once the node has joined, so that a mistyped key does not replace a good one. */
    void keepIn(Home home) throws IOException {
        try {
            if (security.hasKey()) {
                home.keepSecret(CLUSTER_KEY, new String(security.key(), UTF_8));
            }
            if (apiKey != null) {
                home.keepSecret(API_KEY, apiKey);
            }
        } catch (CaravanException e) {
            // The user has a key that was given, but a new one would be lost.
            if (newClusterKey != null || e.failure() != Failure.INTERNAL) {
                throw e;
            }
            LoggerFactory.getLogger(Keys.class).warn("{}. Give the keys again at the next start.", e.getMessage());
        }
    }

    @Override
    public String toString() {
        return "Keys";
    }

    private static @Nullable String given(@Nullable String value, @Nullable Path file, String name) throws IOException {
        String key = value != null ? TextFiles.trim(value) : file != null ? TextFiles.trim(TextFiles.read(file)) : null;
        if (key != null && !key.matches("[!-~]+")) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "The %s must be one word of printable ASCII.".formatted(name));
        }
        return key;
    }

    /** The same on every node, so that a client may use any; it does not give the cluster key away. */
    private static String apiKeyFrom(byte[] clusterKey) {
        try {
            Mac mac = Mac.getInstance("HmacSHA256");
            mac.init(new SecretKeySpec(clusterKey, mac.getAlgorithm()));
            return "cv-" + HexFormat.of().formatHex(mac.doFinal("caravan api key 1".getBytes(UTF_8)), 0, 20);
        } catch (GeneralSecurityException e) {
            throw new IllegalStateException("Every Java runtime has HMAC-SHA256", e);
        }
    }
}
