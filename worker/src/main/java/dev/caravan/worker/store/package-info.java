/** Keeps this node's shards and downloads on disk. */
package dev.caravan.worker.store;
