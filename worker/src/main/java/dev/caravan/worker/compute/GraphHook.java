package dev.caravan.worker.compute;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.llama.GgmlTensors;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** Takes some tensors of a running graph. It is asked about every node of every step, so it allocates nothing. */
abstract class GraphHook {
    private final byte[] name = new byte[32];
    private int expectedCalls;
    private long calls;

    /** A tensor name with a layer number between two fixed parts. */
    record Name(ByteString before, ByteString after, int start) {
        static Name of(String before, String after) {
            return new Name(
                    ByteString.copyFromUtf8(before),
                    ByteString.copyFromUtf8(after + "\0"),
                    ByteBuffer.wrap(before.getBytes(UTF_8))
                            .order(ByteOrder.nativeOrder())
                            .getInt());
        }
    }

    /** It must be given {@code expectedCalls} tensors in each pass. */
    GraphHook(int expectedCalls) {
        this.expectedCalls = expectedCalls;
    }

    abstract boolean wants(long tensor);

    /** Returns whether the rest of the graph should run. */
    abstract boolean take(long tensor);

    final void expectCalls(int count) {
        expectedCalls = count;
    }

    final boolean countAndTake(long tensor) {
        calls++;
        return take(tensor);
    }

    /** Called after each pass. A tensor that was missed would be a wrong answer with no error. */
    final void check() {
        long made = calls;
        calls = 0;
        if (made != expectedCalls) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "The model's graph does not match its split rule: %d of its tensors were expected, and %d came."
                            .formatted(expectedCalls, made));
        }
    }

    final void reset() {
        calls = 0;
    }

    /** The layer in a tensor's name, or -1 if the name is another. */
    final int layerIn(long tensor, Name pattern) {
        if (tensor == 0 || GgmlTensors.nameStart(tensor) != pattern.start()) {
            return -1;
        }
        GgmlTensors.copyName(tensor, name);
        int layer = 0;
        int at = pattern.before().size();
        for (; at < name.length && name[at] >= '0' && name[at] <= '9'; at++) {
            layer = 10 * layer + name[at] - '0';
        }
        return holds(0, pattern.before()) && holds(at, pattern.after()) ? layer : -1;
    }

    /** Whether a tensor has exactly this name. */
    final boolean isNamed(long tensor, Name whole) {
        return layerIn(tensor, whole) >= 0 && name[whole.before().size()] == 0;
    }

    private boolean holds(int at, ByteString text) {
        for (int i = 0; i < text.size(); i++) {
            if (at + i >= name.length || name[at + i] != text.byteAt(i)) {
                return false;
            }
        }
        return true;
    }
}
