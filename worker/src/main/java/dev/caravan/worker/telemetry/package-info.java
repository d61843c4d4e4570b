/** Measures this machine and its links, and tells the other nodes. */
package dev.caravan.worker.telemetry;
