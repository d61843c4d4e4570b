package dev.caravan.worker.supervise;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class OutputTailTest {
    @Test
    void aCauseIsShownWhateverItsWords() {
        OutputTail tail = new OutputTail();
        tail.append("error: of long ago\na\nb\nkernel not found in any metal library\ndevice.m:412: nil pipeline\n");

        assertThat(tail.explain(134))
                .contains("SIGABRT", "kernel not found", "nil pipeline")
                .doesNotContain("| a |");
    }

    @Test
    void aLongTraceDoesNotHideItsCause() {
        OutputTail tail = new OutputTail();
        tail.append("CUDA error: out of memory\n" + ("at " + "x".repeat(900) + "\n").repeat(10));

        assertThat(tail.explain(1)).contains("CUDA error: out of memory").hasSizeLessThan(1000);
    }
}
