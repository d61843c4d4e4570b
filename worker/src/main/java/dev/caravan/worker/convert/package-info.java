/** Converts users' files, each in a process of its own. */
package dev.caravan.worker.convert;
