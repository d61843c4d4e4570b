/** Chooses a token from logits. */
package dev.caravan.worker.sampling;
