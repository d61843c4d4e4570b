/** Lists and times a machine's devices in a child JVM. */
package dev.caravan.worker.probe;
