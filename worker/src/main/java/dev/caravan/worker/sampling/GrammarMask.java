package dev.caravan.worker.sampling;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.vocabulary.PrefixTree;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Where an answer is in its grammar, and which tokens may come next. */
final class GrammarMask implements AutoCloseable {
    private final List<MemorySegment> sampler = new ArrayList<>();

    /** Null if the grammar names tokens, which it then tells apart by more than their text. */
    private final @Nullable PrefixTree tree;

    /** Fails as an invalid request if it does not parse. */
    GrammarMask(Tokenizer tokenizer, String gbnf) {
        MemorySegment parsed =
                gbnf.isBlank() ? MemorySegment.NULL : SamplerFunctions.grammar(tokenizer.pointer(), gbnf);
        if (parsed.address() == 0) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "The grammar is not valid GBNF: it needs a rule named root, every rule it uses defined, and no left recursion.");
        }
        sampler.add(parsed);
        tree = namesTokens(gbnf) ? null : tokenizer.prefixTree();
    }

    /** Whether it has a {@code <} outside its strings, classes and comments. */
    static boolean namesTokens(String gbnf) {
        int closer = -1;
        for (int at = 0; at < gbnf.length(); at++) {
            char next = gbnf.charAt(at);
            if (closer < 0 && next == '<') {
                return true;
            } else if (closer < 0) {
                closer = next == '"' ? '"' : next == '[' ? ']' : next == '#' ? '\n' : -1;
            } else if (next == closer || (closer == '\n' && next == '\r')) {
                closer = -1;
            } else if (next == '\\' && closer != '\n') {
                at++;
            }
        }
        return false;
    }

    boolean allows(int token, Candidates scratch) {
        scratch.fillWith(token);
        dropRefused(scratch);
        return scratch.size() > 0;
    }

    void dropRefused(Candidates candidates) {
        candidates.apply(sampler);
        candidates.dropBanned();
    }

    /** All that it allows, in the order of their ids. Where it allows few, it is asked about few. */
    void fillWithAllowed(float[] logits, Candidates candidates) {
        if (tree == null) {
            candidates.fill(logits, 0);
            dropRefused(candidates);
            return;
        }
        int[] level = candidates.spareIds();
        BitSet allowed = new BitSet(logits.length);
        for (int count = tree.copyChildren(PrefixTree.ROOT, level, 0); count > 0; ) {
            candidates.fillWith(level, count, null);
            dropRefused(candidates);
            count = 0;
            for (int i = 0; i < candidates.size(); i++) {
                allowed.set(candidates.id(i));
                count = tree.copyChildren(candidates.id(i), level, count);
            }
        }
        int count = 0;
        for (int token = allowed.nextSetBit(0); token >= 0; token = allowed.nextSetBit(token + 1)) {
            level[count++] = token;
        }
        candidates.fillWith(level, count, logits);
    }

    void accept(int token) {
        SamplerFunctions.accept(sampler.getFirst(), token);
    }

    @Override
    public void close() {
        sampler.forEach(SamplerFunctions::free);
        sampler.clear();
    }
}
