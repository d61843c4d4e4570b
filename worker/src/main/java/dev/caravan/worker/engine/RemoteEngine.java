package dev.caravan.worker.engine;

import com.google.common.primitives.Ints;
import com.google.protobuf.ByteString;
import dev.caravan.proto.engine.DescribeRequest;
import dev.caravan.proto.engine.DriverGrpc;
import dev.caravan.proto.engine.EmbedRequest;
import dev.caravan.proto.engine.Embedding;
import dev.caravan.proto.engine.MeasureRequest;
import dev.caravan.proto.engine.Text;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.port.Engine;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One run of one driver, over a channel. Closing it fails its calls as unavailable. */
public final class RemoteEngine implements Engine, AutoCloseable {
    /** A longer text would not fit a context of a million tokens, and is of use only to be counted or shortened. */
    private static final int LONGEST_EXACT_TEXT = 1 << 22;

    private static final int SLICE_LENGTH = 1 << 18;

    private final ManagedChannel channel;
    private final DriverGrpc.DriverBlockingStub driver;
    private final Runnable onUse;
    private volatile @Nullable Vocabulary vocabulary;

    public RemoteEngine(ManagedChannel channel, Runnable onUse) {
        this.channel = channel;
        this.driver = DriverGrpc.newBlockingStub(channel);
        this.onUse = onUse;
    }

    @Override
    public Vocabulary vocabulary() {
        Vocabulary known = vocabulary;
        if (known == null) {
            known = EngineWire.decode(call(() -> driver.describe(DescribeRequest.getDefaultInstance())));
            vocabulary = known;
        }
        return known;
    }

    @Override
    public List<Integer> tokenize(Prompt prompt) {
        return prompt.text().length() > LONGEST_EXACT_TEXT
                ? tokensOfSlices(prompt)
                : tokensOf(prompt, EngineWire.encode(prompt));
    }

    @Override
    public List<Integer> tokenize(Prompt prompt, CacheScope scope) {
        if (prompt.text().length() > LONGEST_EXACT_TEXT) {
            return tokensOfSlices(prompt);
        }
        return tokensOf(
                prompt,
                EngineWire.encode(prompt).toBuilder()
                        .setScope(EngineWire.encode(scope))
                        .build());
    }

    @Override
    public List<byte[]> pieces(List<Integer> tokens) {
        return spell(tokens).stream().map(ByteString::toByteArray).toList();
    }

    @Override
    public String detokenize(List<Integer> tokens) {
        return ByteString.copyFrom(spell(tokens)).toStringUtf8();
    }

    /** @deprecated Use {@link #forecast}. */
    @Deprecated
    @Override
    public int cachedPrefix(List<Integer> tokens) {
        return forecast(tokens, CacheScope.SHARED).cachedTokens();
    }

    @Override
    public Forecast forecast(List<Integer> tokens, CacheScope scope) {
        return EngineWire.decode(call(() -> driver.matchPrefix(EngineWire.encode(tokens).toBuilder()
                .setScope(EngineWire.encode(scope))
                .build())));
    }

    @Override
    public List<float[]> embed(List<List<Integer>> inputs) {
        onUse.run();
        EmbedRequest request = EmbedRequest.newBuilder()
                .addAllInputs(inputs.stream().map(EngineWire::encode).toList())
                .build();
        return call(() -> {
            List<float[]> vectors = new ArrayList<>();
            driver.embed(request).forEachRemaining(embedding -> vectors.add(vector(embedding)));
            return vectors;
        });
    }

    @Override
    public TokenStream generate(TokenRequest request) {
        onUse.run();
        RemoteTokenStream stream = new RemoteTokenStream(onUse, FileLoan.open(channel, request.media()));
        DriverGrpc.newStub(channel).generate(EngineWire.encode(request), stream);
        return stream;
    }

    @Override
    public double cacheUse(Duration longest) {
        return call(() -> driver.withDeadlineAfter(longest).measure(MeasureRequest.getDefaultInstance()))
                .getCacheUse();
    }

    @Override
    public void close() {
        channel.shutdownNow();
    }

    private List<Integer> tokensOf(Prompt prompt, Text text) {
        try (FileLoan _ = FileLoan.open(
                channel, prompt.media().stream().map(Prompt.Media::file).toList())) {
            return call(() -> driver.tokenize(text)).getIdsList();
        }
    }

    /** So that the runner never holds it whole. A few tokens may differ where the slices meet. */
    private List<Integer> tokensOfSlices(Prompt prompt) {
        String text = prompt.text();
        List<int[]> slices = new ArrayList<>();
        for (int start = 0, end; start < text.length(); start = end) {
            end = Math.min(text.length(), start + SLICE_LENGTH);
            end -= end < text.length() && Character.isLowSurrogate(text.charAt(end)) ? 1 : 0;
            int from = start;
            int until = end == text.length() ? end + 1 : end;
            Prompt slice = prompt.slice(start, end);
            List<Prompt.Media> files = prompt.media().stream()
                    .filter(file -> file.offset() >= from && file.offset() < until)
                    .map(file -> new Prompt.Media(file.offset() - from, file.file()))
                    .toList();
            slices.add(Ints.toArray(
                    tokenize(new Prompt(slice.text(), slice.literals(), prompt.addSpecial() && start == 0, files))));
        }
        return Ints.asList(Ints.concat(slices.toArray(int[][]::new)));
    }

    private List<ByteString> spell(List<Integer> tokens) {
        return call(() -> driver.spell(EngineWire.encode(tokens))).getPiecesList();
    }

    private static float[] vector(Embedding embedding) {
        float[] vector = new float[embedding.getValuesCount()];
        for (int i = 0; i < vector.length; i++) {
            vector[i] = embedding.getValues(i);
        }
        return vector;
    }

    private static <T> T call(Supplier<T> call) {
        try {
            return call.get();
        } catch (StatusRuntimeException e) {
            throw EngineFailures.decode(e);
        }
    }
}
