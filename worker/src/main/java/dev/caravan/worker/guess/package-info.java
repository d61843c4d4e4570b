/** Guesses an answer's next tokens, and works out when that pays. */
package dev.caravan.worker.guess;
