/** Turns pictures and sounds into rows, in an encoder process that a driver keeps. */
package dev.caravan.worker.media;
