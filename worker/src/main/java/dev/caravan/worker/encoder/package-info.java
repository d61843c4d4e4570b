/** Decodes pictures and sound, and turns them into rows with libmtmd. */
package dev.caravan.worker.encoder;
