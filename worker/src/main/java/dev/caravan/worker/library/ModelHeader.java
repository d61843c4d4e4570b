package dev.caravan.worker.library;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.caravan.proto.store.StoredHeader;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.worker.transfer.ByteSource;
import java.io.IOException;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;

/**
 * A model's header, read in the same way from a file, a node or the Hub.
 *
 * @param isOutline the tokenizer is left out
 */
public record ModelHeader(Gguf gguf, boolean isOutline) {
    private static final int VERSION = 1;

    /** Of the last tensors, and as many from the middle: about a layer each, so every kind of weight is sampled. */
    private static final int SAMPLED_IN_A_ROW = 16;

    private static final int SAMPLE_BYTES = 256;
    private static final int FINGERPRINT_BYTES = 16;

    /** One of a model's files. */
    public record Part(String name, long bytes) {}

    public static ModelHeader read(List<Part> parts, ByteSource source) throws IOException {
        List<Gguf> headers = new ArrayList<>();
        for (Part part : parts) {
            headers.add(Gguf.read(part.name, new PartStream(source, headers.size(), part.bytes), part.bytes));
        }
        return new ModelHeader(Gguf.join(headers), false);
    }

    public static ModelHeader read(HubSource model, ByteSource source) throws IOException {
        return read(
                model.files().stream()
                        .map(file -> new Part(file.path(), file.bytes()))
                        .toList(),
                source);
    }

    public static ModelHeader decode(byte[] encoded) throws IOException {
        StoredHeader stored = StoredHeader.parseFrom(encoded);
        if (stored.getVersion() != VERSION) {
            throw new IOException("a header has the unknown format version " + stored.getVersion());
        }
        return new ModelHeader(Gguf.decode(stored.getGguf().toByteArray()), stored.getOutline());
    }

    public byte[] encode(boolean withTokenizer) {
        return StoredHeader.newBuilder()
                .setVersion(VERSION)
                .setGguf(ByteString.copyFrom((withTokenizer ? gguf : gguf.outline()).encode()))
                .setOutline(isOutline || !withTokenizer)
                .build()
                .toByteArray();
    }

    /** Hashes samples of the weights too, since a model that was trained further can have the very same header. */
    public String fingerprint(ByteSource source) throws IOException {
        MessageDigest digest = sha256();
        digest.update(gguf.encode());
        int count = gguf.tensors().size();
        for (int index = 0; index < count; index++) {
            TensorInfo tensor = gguf.tensors().get(index);
            boolean sampled =
                    index >= count - SAMPLED_IN_A_ROW || (index >= count / 2 - SAMPLED_IN_A_ROW && index < count / 2);
            if (sampled && tensor.bytes() > 0) {
                int length = (int) Math.min(SAMPLE_BYTES, tensor.bytes());
                digest.update(PartStream.readFully(
                        source, tensor.part(), tensor.offset() + (tensor.bytes() - length) / 2, length));
            }
        }
        return HexFormat.of().formatHex(digest.digest(), 0, FINGERPRINT_BYTES);
    }

    /** For a file whose samples are those of another, though its content is not. */
    public static String fingerprintOfEdit(String sampled, String content) {
        return HexFormat.of().formatHex(sha256().digest((sampled + content).getBytes(UTF_8)), 0, FINGERPRINT_BYTES);
    }

    public ModelCard card(ModelId id, String fingerprint) {
        return ModelCards.describe(id, fingerprint, gguf);
    }

    public static MessageDigest sha256() {
        try {
            return MessageDigest.getInstance("SHA-256");
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }
}
