package dev.caravan.worker.llama;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.split.Architectures;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class ArchitecturesTest {
    /** The function is C++, and so has its argument's type in its name. */
    private static String nameOf(int architecture) {
        MemorySegment name = (MemorySegment) LlamaLibrary.call(
                "_Z13llm_arch_name8llm_arch",
                FunctionDescriptor.of(ValueLayout.ADDRESS, ValueLayout.JAVA_INT),
                architecture);
        return name.reinterpret(Long.MAX_VALUE).getString(0);
    }

    @Test
    void everyArchitectureOfTheLibraryIsKnownAndNoOther() {
        List<String> names = IntStream.range(0, 1000)
                .mapToObj(ArchitecturesTest::nameOf)
                .takeWhile(name -> !name.contains("unknown"))
                .toList();

        assertThat(names).hasSizeGreaterThan(100).allMatch(Architectures::isKnown);
        assertThat(Architectures.isKnown("future")).isFalse();
    }
}
