/** Runs one shard's graph, and moves activations in and out of it. */
package dev.caravan.worker.compute;
