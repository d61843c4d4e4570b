package dev.caravan.deploy.doctor;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import java.util.List;
import java.util.Locale;

/** What one check came to. */
public record Finding(String check, Result result, String detail) {
    /** Only a fault makes the command fail. */
    public enum Result {
        OK,
        NOTE,
        FAULT
    }

    static Finding ok(String check, String detail) {
        return new Finding(check, Result.OK, detail);
    }

    static Finding note(String check, String detail) {
        return new Finding(check, Result.NOTE, detail);
    }

    static Finding fault(String check, String detail) {
        return new Finding(check, Result.FAULT, detail);
    }

    public List<String> cells() {
        return List.of(check, result.name().toLowerCase(Locale.ROOT), detail);
    }

    public JsonNode json() {
        return Json.object("check", check, "result", cells().get(1), "detail", detail);
    }
}
