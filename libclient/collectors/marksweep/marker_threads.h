/*
 * Parallel marking. The marker threads last for one collection, so the program never finds a thread
 * of ours when it forks or exits. Each marker keeps the oldest entries of its stack on offer, and
 * one that runs out of work steals half of another's offer.
 */
#pragma once

#include "collectors/marksweep/mark.h"

struct gca_marker_threads;

/* Starts up to `markers` - 1 threads, since the collecting thread marks too. NULL stands for none,
 * here and below. It takes locks of the C library, so no thread may be suspended yet. */
struct gca_marker_threads *gca_marker_threads_start(struct gca_marking *marking, unsigned markers);

/* Scans gray objects until there are none. */
void gca_marker_threads_drain(struct gca_marker_threads *threads, struct gca_marking *marking);

/* Joins and frees the threads. No thread may still be suspended. */
void gca_marker_threads_stop(struct gca_marker_threads *threads);
