package dev.caravan.api.output;

import java.util.List;

/**
 * What a template writes for a few small turns of the assistant's, from the end of the question on. Each is empty if the
 * template refuses it.
 *
 * @param opening the start of a turn that the model is to write
 * @param plain an answer
 * @param thought an answer after thinking
 * @param thoughtAndCall one call after thinking
 * @param oneString a call with one string
 * @param twoStrings a call with two
 * @param oneNumber a call with one number
 * @param twoCalls two calls, each like {@code oneString} but for its name
 */
public record Samples(
        String opening,
        String plain,
        String thought,
        String thoughtAndCall,
        String oneString,
        String twoStrings,
        String oneNumber,
        String twoCalls) {
    public static final String ANSWER = "ProbeAnswer";
    public static final String THOUGHT = "ProbeThought";
    public static final String NAME = "probeFirst";
    public static final String OTHER_NAME = "probeSecond";
    public static final String KEY = "probeKeyA";
    public static final String OTHER_KEY = "probeKeyB";
    public static final String VALUE = "probeValueA";
    public static final String OTHER_VALUE = "probeValueB";
    public static final int NUMBER = 73_591;
    public static final List<String> IDS = List.of("call00000", "call00001");
}
