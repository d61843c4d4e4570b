/** Starts, watches and ends child JVMs. */
package dev.caravan.worker.supervise;
