/** Writes a model in another quantization, in a child JVM. */
package dev.caravan.worker.quantize;
