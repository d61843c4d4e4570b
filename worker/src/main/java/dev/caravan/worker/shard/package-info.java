/** Carries a step through a whole model, a pipeline or tensor ranks. */
package dev.caravan.worker.shard;
