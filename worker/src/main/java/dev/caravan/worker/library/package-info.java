/** Finds the model files on this machine, and tells their editions apart. */
package dev.caravan.worker.library;
