/** A node's worker, wired together: it holds the models, and keeps this node's runners as the cluster's state says. */
package dev.caravan.worker;
