/** The prefix cache, in memory and on disk. */
package dev.caravan.worker.cache;
