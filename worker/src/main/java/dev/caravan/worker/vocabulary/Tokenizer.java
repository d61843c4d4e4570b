package dev.caravan.worker.vocabulary;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Supplier;
import com.google.common.base.Suppliers;
import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.primitives.Ints;
import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.split.ModelCards;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A model's vocabulary. Safe for any thread, and it checks ids first, since llama.cpp aborts on one it lacks. */
public final class Tokenizer {
    private static final int UNKNOWN = 1;
    private static final int CONTROL = 1 << 3;
    private static final int USER_DEFINED = 1 << 4;
    private static final int STRIPS_LEFT = 1 << 7;
    private static final int STRIPS_RIGHT = 1 << 8;
    /** Shorter texts are tokenized about as fast as they are looked up. */
    private static final int SHORTEST_PART = 64;
    /** With their tokens, about three bytes each. */
    private static final int REMEMBERED_CHARACTERS = 4 << 20;

    /** llama.cpp takes tens of bytes for each character, so texts this long are tokenized one at a time. */
    private static final int LONG_TEXT = 1 << 18;

    private record Part(
            String text,
            boolean addSpecial,
            boolean parseControl,
            @Nullable CacheScope scope) {}

    private final VocabularyFunctions llama;
    private final int size;
    private final BitSet control = new BitSet();
    private final BitSet ending = new BitSet();
    private final ControlTokens controlTokens = new ControlTokens();
    private final Seams seams = new Seams();
    /** Some tokenizers put a token after every text, whatever the file asks for. */
    private final boolean addsAtEnd;

    private final Cache<Part, int[]> remembered = CacheBuilder.newBuilder()
            .concurrencyLevel(1)
            .maximumWeight(REMEMBERED_CHARACTERS)
            .weigher((Part part, int[] tokens) -> SHORTEST_PART + part.text.length() + tokens.length)
            .build();
    private final AtomicReferenceArray<@Nullable ByteString> pieces;
    private final Supplier<PrefixTree> tree;

    /** Reads the vocabulary of a loaded {@code llama_model}, which must outlive this. */
    public Tokenizer(MemorySegment model) {
        llama = new VocabularyFunctions(model);
        if (!llama.hasTokenizer()) {
            throw new CaravanException(Failure.INVALID_REQUEST, "The model's file has no tokenizer.");
        }
        size = llama.size();
        pieces = new AtomicReferenceArray<>(size);
        tree = Suppliers.memoize(() -> new PrefixTree(size, llama::piece, ending));
        for (int token = 0; token < size; token++) {
            int attributes = llama.attributes(token);
            ending.set(token, llama.ends(token));
            if ((attributes & (CONTROL | UNKNOWN | USER_DEFINED)) != 0) {
                seams.addSpecial(
                        new String(llama.piece(token), UTF_8),
                        (attributes & CONTROL) != 0,
                        (attributes & STRIPS_LEFT) != 0);
            }
            if ((attributes & (CONTROL | UNKNOWN)) != 0) {
                control.set(token);
                controlTokens.add(new ControlTokens.Control(
                        token,
                        new String(llama.piece(token), UTF_8),
                        (attributes & STRIPS_LEFT) != 0,
                        (attributes & STRIPS_RIGHT) != 0));
            }
        }
        addsAtEnd = llama.addsEos() || llama.tokenize("", true, true).length > (llama.addsBos() ? 1 : 0);
    }

    /** The {@code llama_vocab}. */
    public MemorySegment pointer() {
        return llama.pointer();
    }

    public int size() {
        return size;
    }

    /** It is made at the first call. */
    public PrefixTree prefixTree() {
        return tree.get();
    }

    public Vocabulary describe() {
        Map<String, String> templates = new HashMap<>();
        llama.chatTemplate(null).ifPresent(template -> templates.put("default", template));
        llama.chatTemplate("tool_use").ifPresent(template -> templates.put("tool_use", template));
        List<String> gap = Stream.of("fim_pre", "fim_suf", "fim_mid")
                .map(llama::special)
                .map(this::spelling)
                .toList();
        String begin = llama.addsBos() ? spelling(llama.bos()) : "";
        if (!gap.contains("")) {
            templates.put(Vocabulary.INFILL, begin + gap.get(0) + "{prefix}" + gap.get(1) + "{suffix}" + gap.get(2));
        }
        if (llama.metadata(llama.metadata("general.architecture") + ".pooling_type")
                .equals(Integer.toString(ModelCards.RANK_POOLING))) {
            templates.put(Vocabulary.RERANK, llama.chatTemplate("rerank").orElseGet(() -> begin + pairOfTexts()));
        }
        return new Vocabulary(size, templates, spelling(llama.bos()), spelling(llama.eos()), controlTokens.texts());
    }

    public List<Integer> tokenize(Prompt prompt) {
        return new ArrayList<>(tokenize(prompt, null));
    }

    /** With a scope, it remembers the text between control tokens, so a conversation's next turn costs only what is new in it. */
    public List<Integer> tokenize(Prompt prompt, @Nullable CacheScope scope) {
        List<int[]> parts = new ArrayList<>();
        if (prompt.literals().isEmpty()) {
            for (String text : scope == null || (prompt.addSpecial() && addsAtEnd)
                    ? List.of(prompt.text())
                    : seams.split(prompt.text(), SHORTEST_PART)) {
                parts.add(tokensOf(new Part(text, prompt.addSpecial() && parts.isEmpty(), true, scope)));
            }
        } else {
            if (prompt.addSpecial() && llama.addsBos()) {
                parts.add(new int[] {llama.bos()});
            }
            controlTokens.split(
                    prompt,
                    text -> parts.add(tokensOf(new Part(text, false, false, scope))),
                    token -> parts.add(new int[] {token}));
            if (prompt.addSpecial() && llama.addsEos()) {
                parts.add(new int[] {llama.eos()});
            }
        }
        int[] tokens = Ints.concat(parts.toArray(int[][]::new));
        boolean beginsTwice = prompt.addSpecial() && llama.addsBos() && tokens.length > 1 && tokens[1] == llama.bos();
        return Ints.asList(tokens).subList(beginsTwice ? 1 : 0, tokens.length);
    }

    /** A token's bytes; a control token is spelled out. */
    public ByteString piece(int token) {
        ByteString piece = pieces.get(token);
        if (piece == null) {
            piece = ByteString.copyFrom(llama.piece(token));
            pieces.set(token, piece);
        }
        return piece;
    }

    public boolean isControl(int token) {
        return control.get(token);
    }

    /** Whether the token ends an answer. */
    public boolean isEnd(int token) {
        return ending.get(token);
    }

    public IntStream endTokens() {
        return ending.stream();
    }

    /** Tokens that the model's publisher says must never be generated. */
    public IntStream suppressedTokens() {
        return Arrays.stream(llama.suppressed());
    }

    public void requireKnown(Collection<Integer> tokens, String field) {
        tokens.forEach(token -> requireKnown(token, field));
    }

    public void requireKnown(int token, String field) {
        if (token < 0 || token >= size) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s holds the token id %d, but this model's ids run from 0 to %d."
                            .formatted(field, token, size - 1));
        }
    }

    private int[] tokensOf(Part part) {
        int[] tokens = remembered.getIfPresent(part);
        if (tokens == null) {
            tokens = part.text.length() < LONG_TEXT
                    ? llama.tokenize(part.text, part.addSpecial, part.parseControl)
                    : tokensOfLong(part);
            if (part.scope != null) {
                remembered.put(part, tokens);
            }
        }
        return tokens;
    }

    private synchronized int[] tokensOfLong(Part part) {
        return llama.tokenize(part.text, part.addSpecial, part.parseControl);
    }

    /** As llama-server joins them. */
    private String pairOfTexts() {
        String separator = spelling(llama.special("sep"));
        String end = !llama.addsEos() ? "" : llama.eos() < 0 ? separator : spelling(llama.eos());
        return "{query}" + end + (llama.addsSeparator() ? separator : "") + "{document}" + end;
    }

    private String spelling(int token) {
        return token < 0 || token >= size ? "" : piece(token).toStringUtf8();
    }
}
