/** Schedules requests into steps. */
package dev.caravan.worker.driver;
