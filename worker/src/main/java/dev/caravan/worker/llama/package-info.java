/** The binding to llama.cpp and ggml. */
package dev.caravan.worker.llama;
