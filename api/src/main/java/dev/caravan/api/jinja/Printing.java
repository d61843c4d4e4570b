package dev.caravan.api.jinja;

import java.math.BigDecimal;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.IntFunction;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Values as Python prints them: {@code str}, {@code repr} and {@code json.dumps}. */
final class Printing {
    /** The arguments of {@code json.dumps}; a null indent keeps it on one line. */
    private record JsonStyle(boolean ascii, @Nullable String indent, String comma, String colon, boolean sorted) {}

    private Printing() {}

    static String str(Object value) {
        return Values.plain(value) instanceof String text ? text : value instanceof Values.Undefined ? "" : repr(value);
    }

    static String repr(Object value) {
        Budget.spend(1);
        return switch (Values.plain(value)) {
            case String text ->
                quoted(
                        text,
                        text.contains("'") && !text.contains("\"") ? '"' : '\'',
                        letter -> isPrintable(letter)
                                ? null
                                : (letter < 0x100 ? "\\x%02x" : letter < 0x10000 ? "\\u%04x" : "\\U%08x")
                                        .formatted(letter));
            case Boolean flag -> flag ? "True" : "False";
            case Long number -> number.toString();
            case Double number -> real(number);
            case Values.Tuple tuple -> "(" + reprs(tuple) + (tuple.size() == 1 ? ",)" : ")");
            case List<?> list -> "[" + reprs(list) + "]";
            case Map<?, ?> map ->
                "{"
                        + Texts.join(
                                Values.mapping(map).entrySet().stream()
                                        .<Object>map(entry -> repr(entry.getKey()) + ": " + repr(entry.getValue()))
                                        .toList(),
                                ", ")
                        + "}";
            case Values.Undefined _ -> "Undefined";
            default -> value.equals(Values.NONE) ? "None" : "<object>";
        };
    }

    /** Hugging Face's {@code tojson}, which neither escapes HTML nor sorts keys. */
    static String json(Object value, Arguments given) {
        Object indent = given.get(1, "indent", Values.NONE);
        String pad = indent.equals(Values.NONE)
                ? null
                : str(indent instanceof String ? indent : Operators.calculate("*", " ", indent));
        Object separators = given.get(2, "separators", Values.NONE);
        List<Object> pair =
                separators.equals(Values.NONE) ? List.of(pad == null ? ", " : ",", ": ") : Values.items(separators);
        StringBuilder out = new StringBuilder();
        json(
                value,
                new JsonStyle(
                        given.flag(0, "ensure_ascii"),
                        pad,
                        str(pair.get(0)),
                        str(pair.get(1)),
                        given.flag(3, "sort_keys")),
                "\n",
                out);
        return out.toString();
    }

    private static void json(Object value, JsonStyle style, String newLine, StringBuilder out) {
        if (!(value instanceof List || value instanceof Map)) {
            Budget.append(out, scalar(Values.plain(value), style));
            return;
        }
        List<Object> items = Values.items(value);
        if (value instanceof Map && style.sorted()) {
            items.sort(Operators::order);
        }
        String inner = style.indent() == null ? "" : newLine + style.indent();
        out.append(value instanceof Map ? '{' : '[');
        for (int i = 0; i < items.size(); i++) {
            Object item = items.get(i);
            Budget.append(
                    out,
                    (i == 0 ? "" : style.comma())
                            + inner
                            + (value instanceof Map
                                    ? scalar(item instanceof String ? item : scalar(item, style), style) + style.colon()
                                    : ""));
            json(value instanceof Map ? Members.item(value, item) : item, style, inner, out);
        }
        out.append(style.indent() == null || items.isEmpty() ? "" : newLine).append(value instanceof Map ? '}' : ']');
    }

    private static String scalar(Object value, JsonStyle style) {
        return switch (value) {
            case String text ->
                quoted(
                        text,
                        '"',
                        letter -> letter == '\b'
                                ? "\\b"
                                : letter == '\f'
                                        ? "\\f"
                                        : letter < ' ' || (style.ascii() && letter > '~')
                                                ? Character.toString(letter)
                                                        .chars()
                                                        .mapToObj("\\u%04x"::formatted)
                                                        .collect(Collectors.joining())
                                                : null);
            case Boolean flag -> flag.toString();
            case Number _ -> repr(value);
            default -> {
                if (!value.equals(Values.NONE)) {
                    throw Values.wrong(value, "cannot be written as JSON");
                }
                yield "null";
            }
        };
    }

    private static String reprs(List<?> items) {
        return Texts.join(
                Values.items(items).stream().<Object>map(Printing::repr).toList(), ", ");
    }

    private static String quoted(String text, char quote, IntFunction<@Nullable String> escape) {
        Budget.text(text.length());
        StringBuilder out = new StringBuilder().append(quote);
        text.codePoints().forEach(letter -> {
            int simple = "\n\r\t\\".indexOf(letter);
            String escaped =
                    simple >= 0 ? "\\" + "nrt\\".charAt(simple) : letter == quote ? "\\" + quote : escape.apply(letter);
            if (escaped == null) {
                out.appendCodePoint(letter);
            } else {
                out.append(escaped);
            }
        });
        return out.append(quote).toString();
    }

    private static boolean isPrintable(int letter) {
        int type = Character.getType(letter);
        return letter == ' '
                || !(Character.isSpaceChar(letter)
                        || type == Character.CONTROL
                        || type == Character.FORMAT
                        || type == Character.PRIVATE_USE
                        || type == Character.SURROGATE
                        || type == Character.UNASSIGNED);
    }

    /** Python writes an exponent below 1e-4 and from 1e16 on. */
    private static String real(double number) {
        if (!Double.isFinite(number)) {
            return Double.isNaN(number) ? "nan" : number > 0 ? "inf" : "-inf";
        }
        BigDecimal digits = BigDecimal.valueOf(number).stripTrailingZeros();
        int exponent = digits.precision() - digits.scale() - 1;
        if (exponent < -4 || exponent >= 16) {
            return digits.scaleByPowerOfTen(-exponent).toPlainString() + String.format(Locale.ROOT, "e%+03d", exponent);
        }
        return digits.toPlainString() + (digits.scale() <= 0 ? ".0" : "");
    }
}
