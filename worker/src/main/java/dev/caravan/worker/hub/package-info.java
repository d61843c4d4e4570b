/** Finds and reads models on the Hugging Face Hub. */
package dev.caravan.worker.hub;
