/** The gRPC streams between runners, and the sums that go over them. */
package dev.caravan.worker.link;
