/** A runner's process, from loading its shard to serving. */
package dev.caravan.worker.runner;
