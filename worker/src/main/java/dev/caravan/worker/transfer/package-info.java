/** Moves ranges of model files between nodes. */
package dev.caravan.worker.transfer;
