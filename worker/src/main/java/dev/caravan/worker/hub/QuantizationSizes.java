package dev.caravan.worker.hub;

import java.util.Map;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** About how large a quantization is, by its name, in hundredths of a bit for each weight. */
final class QuantizationSizes {
    private static final Pattern NAME = Pattern.compile("([IT]?)Q(\\d)(?:_K)?(?:_(\\w+))?");
    private static final Pattern FLOAT = Pattern.compile("B?FP?(16|32)");
    private static final int UNKNOWN = 10_000;

    /** What the mix of types adds to the bits in the name. Other endings are of types that llama.cpp has dropped. */
    private static final Map<String, Integer> MIXES =
            Map.of("XXS", 15, "XS", 35, "0", 52, "NL", 55, "S", 60, "", 84, "M", 85, "XL", 100, "L", 105, "1", 112);

    private static final int USUAL = sizeOf("Q4_K_M");

    private QuantizationSizes() {}

    static int distanceFromUsual(String quantization) {
        return Math.abs(sizeOf(quantization) - USUAL);
    }

    private static int sizeOf(String quantization) {
        Matcher name = NAME.matcher(quantization);
        if (name.matches()) {
            int mix = MIXES.getOrDefault(Objects.requireNonNullElse(name.group(3), ""), UNKNOWN);
            return 100 * Integer.parseInt(name.group(2)) + mix - (name.group(1).isEmpty() ? 0 : 5);
        }
        Matcher floating = FLOAT.matcher(quantization);
        return floating.matches()
                ? 100 * Integer.parseInt(floating.group(1))
                : quantization.contains("FP4") ? 440 : UNKNOWN;
    }
}
