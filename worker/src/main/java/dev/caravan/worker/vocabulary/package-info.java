/** Turns text into tokens and back. */
package dev.caravan.worker.vocabulary;
