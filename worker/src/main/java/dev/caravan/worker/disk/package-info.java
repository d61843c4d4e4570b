/** Writes a file so that it is either whole or absent. */
package dev.caravan.worker.disk;
