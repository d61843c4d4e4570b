/** The gRPC service by which a node asks a driver for tokens, and its client. */
package dev.caravan.worker.engine;
