/** Proves splits on tiny random models in a child JVM. */
package dev.caravan.worker.proof;
