/** The node's connections to the drivers that serve its requests. */
package dev.caravan.worker.client;
