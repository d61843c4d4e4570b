package dev.caravan.api.responses;

import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** An item's id holds its response's, so that any node can find the item by it alone. */
final class ItemIds {
    static final String RESPONSE = "resp_";
    private static final Pattern ID = Pattern.compile("[a-z]+_([0-9a-f]{24})[0-9a-f]+");

    private ItemIds() {}

    static String of(String kind, String responseId, int index) {
        return "%s_%s%04x".formatted(kind, responseId.substring(RESPONSE.length()), index);
    }

    static Optional<String> responseOf(String itemId) {
        return Optional.of(ID.matcher(itemId)).filter(Matcher::matches).map(id -> RESPONSE + id.group(1));
    }
}
