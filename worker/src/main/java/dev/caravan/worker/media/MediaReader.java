package dev.caravan.worker.media;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.caravan.proto.encoder.EncoderReply;
import dev.caravan.proto.encoder.EncoderSetup;
import dev.caravan.proto.encoder.MediaPiece;
import dev.caravan.proto.engine.Loan;
import dev.caravan.proto.engine.Wanted;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.llama.Device;
import dev.caravan.worker.vocabulary.Tokenizer;
import io.grpc.stub.StreamObserver;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** Gives a driver's prompts the tokens that stand for their files. It remembers each file's pieces, so a later turn decodes nothing. */
public final class MediaReader implements AutoCloseable {
    /** For a model with no projector. */
    public static final MediaReader NONE = new MediaReader(null, "", (_, _) -> Optional.empty());

    private static final int REMEMBERED_FILES = 4096;

    /** What a model's shards can run. */
    public interface Fitness {
        Optional<String> objection(MediaPiece piece, int width);
    }

    /** A piece with its tokens: its own, or those that stand for its rows. */
    record Piece(ByteString file, int index, MediaPiece shape, int width, List<Integer> tokens) {}

    /** With its scope, or the time that a file takes would tell whether another user has sent it. */
    private record KnownFile(HashCode content, @Nullable CacheScope scope) {}

    private final @Nullable EncoderProcess encoder;
    private final String projector;
    private final Fitness fitness;
    private final BorrowedFiles files = new BorrowedFiles();

    /** Of all prompts' encoded rows. For the compute thread. */
    private final AtomicLong rowBytes = new AtomicLong();

    private final Cache<KnownFile, EncoderReply> known =
            CacheBuilder.newBuilder().maximumSize(REMEMBERED_FILES).build();

    private MediaReader(@Nullable EncoderProcess encoder, String projector, Fitness fitness) {
        this.encoder = encoder;
        this.projector = projector;
        this.fitness = fitness;
    }

    /** Starts the encoder, and does not wait for it. */
    public static MediaReader start(Load load, boolean onGpu, Fitness fitness) {
        String libraries = System.getProperty(
                "caravan.mtmd",
                Path.of(System.getProperty("caravan.natives", "natives"), "mtmd")
                        .toString());
        EncoderSetup.Builder setup = EncoderSetup.newBuilder();
        if (onGpu) {
            Device gpu = Device.choose(load.getDevicesList()).getFirst();
            setup.setGpuBusId(gpu.busId()).setGpuName(gpu.name()).setGpuDescription(gpu.description());
        }
        return new MediaReader(
                new EncoderProcess(setup.setLibraryPath(libraries)
                        .setProjectorPath(load.getProjectorPath())
                        .setModelHeader(load.getModelHeader())
                        .setThreads(load.getThreads())
                        .setUseGpu(onGpu)
                        .build()),
                load.getProjectorFingerprint(),
                fitness);
    }

    /** Takes a node's offer of files. While that call is open, a prompt may give those files by their digests. */
    public StreamObserver<Loan> borrowFrom(StreamObserver<Wanted> node) {
        return files.borrowFrom(node);
    }

    public List<Integer> tokenize(Prompt prompt, Tokenizer tokenizer) {
        return tokenize(prompt, tokenizer, null);
    }

    /** The text between files is tokenized part by part, as llama.cpp does. */
    public List<Integer> tokenize(Prompt prompt, Tokenizer tokenizer, @Nullable CacheScope scope) {
        if (prompt.media().isEmpty()) {
            return tokenizer.tokenize(prompt, scope);
        }
        List<Integer> tokens = new ArrayList<>();
        int at = 0;
        boolean addSpecial = prompt.addSpecial();
        for (Prompt.Media media : prompt.media()) {
            Prompt text = prompt.slice(at, media.offset());
            tokens.addAll(tokenizer.tokenize(new Prompt(text.text(), text.literals(), addSpecial), scope));
            piecesOf(media.file(), scope).forEach(piece -> tokens.addAll(piece.tokens));
            at = media.offset();
            addSpecial = false;
        }
        tokens.addAll(tokenizer.tokenize(prompt.slice(at, prompt.text().length()), scope));
        return tokens;
    }

    /** Finds the file behind each run of rows in a request's prompt. */
    public PromptMedia locate(TokenRequest request) {
        Map<List<Integer>, Piece> byTokens = new HashMap<>();
        request.media()
                .forEach(file ->
                        piecesOf(file, request.caching().scope()).forEach(piece -> byTokens.put(piece.tokens, piece)));
        List<Integer> prompt = request.prompt();
        int[] ids = TokenList.unboxed(prompt);
        List<PromptMedia.Run> runs = new ArrayList<>();
        int width = 0;
        for (int start = 0, position = 0, end; start < ids.length; start = end) {
            end = start + 1;
            if (!MediaTokens.isMedia(ids[start])) {
                position++;
                continue;
            }
            while (end < ids.length && MediaTokens.continuesRun(ids[end])) {
                end++;
            }
            Piece piece = byTokens.get(prompt.subList(start, end));
            if (piece == null) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "The prompt holds the token id %d, which stands for none of its files."
                                .formatted(prompt.get(start)));
            }
            int first = position;
            runs.add(new PromptMedia.Run(
                    start,
                    end,
                    () -> encoder().encode(() -> files.bytesOf(piece.file), piece.index, piece.shape, first)));
            position += piece.shape.getPositions();
            width = piece.width;
        }
        return new PromptMedia(runs, width, rowBytes);
    }

    @Override
    public void close() {
        Optional.ofNullable(encoder).ifPresent(EncoderProcess::close);
    }

    private List<Piece> piecesOf(ByteString file, @Nullable CacheScope scope) {
        HashCode content = BorrowedFiles.digestOf(file);
        EncoderReply reply = describe(file, new KnownFile(content, scope));
        List<Piece> pieces = new ArrayList<>();
        for (MediaPiece shape : reply.getPiecesList()) {
            if (shape.getRows() > 0) {
                fitness.objection(shape, reply.getWidth()).ifPresent(reason -> {
                    throw new CaravanException(Failure.INVALID_REQUEST, reason);
                });
            }
            byte[] key = Hashing.sha256()
                    .hashUnencodedChars("%s %s %s %s".formatted(projector, content, pieces.size(), shape.getRows()))
                    .asBytes();
            pieces.add(new Piece(
                    file,
                    pieces.size(),
                    shape,
                    reply.getWidth(),
                    shape.getRows() == 0
                            ? shape.getTokensList()
                            : MediaTokens.of(key, shape.getRows(), shape.getPositions())));
        }
        return pieces;
    }

    /** Choices of one request come together, and only the first has the file decoded. A damaged file comes with every turn. */
    private EncoderReply describe(ByteString file, KnownFile key) {
        EncoderReply reply = known.getIfPresent(key);
        if (reply == null) {
            synchronized (known) {
                reply = Objects.requireNonNullElseGet(known.getIfPresent(key), () -> askEncoder(file));
                known.put(key, reply);
            }
        }
        if (!reply.getRefusal().isEmpty()) {
            throw new CaravanException(Failure.INVALID_REQUEST, reply.getRefusal());
        }
        return reply;
    }

    private EncoderReply askEncoder(ByteString file) {
        try {
            return PromptMedia.resultOf(encoder().describe(() -> files.bytesOf(file)));
        } catch (CaravanException e) {
            if (e.failure() != Failure.INVALID_REQUEST || e.getCause() != null) {
                throw e;
            }
            return EncoderReply.newBuilder().setRefusal(e.getMessage()).build();
        }
    }

    private EncoderProcess encoder() {
        if (encoder == null) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "This instance takes only text: it was loaded without a projector. Its driver's log says why.");
        }
        return encoder;
    }
}
