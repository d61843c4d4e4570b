/** Compares the cluster's state with this node's, and decides what to do next. */
package dev.caravan.worker.reconcile;
