package dev.caravan.shared.generation;

/**
 * Where a prompt stops agreeing with the nearest one that the cache knows.
 *
 * @param token how many tokens the two have in common
 * @param knownTokens the length of the known one, with its answer
 * @param text what the new prompt says from there on, in a few words
 */
public record Departure(int token, int knownTokens, String text) {}
