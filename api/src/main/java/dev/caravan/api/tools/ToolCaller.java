package dev.caravan.api.tools;

/**
 * For whom a call is made.
 *
 * @param keyId tells one API key from another, and is empty where there are none
 * @param tokens how much room its result has
 */
public record ToolCaller(String keyId, int tokens) {}
