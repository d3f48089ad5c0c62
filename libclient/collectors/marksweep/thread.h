/* The collector's state for one thread. It lies directly after the thread's struct gca_mutator. */
#pragma once

#include "collectors/marksweep/bins.h"
#include "heap/heap.h"

/* The barrier takes the heap's lock once for this many logged pointers. */
#define GCA_SNAPSHOT_LOG_MAX 256U

struct gca_marker;

struct gca_marksweep_thread {
    struct gca_bins bins;
    struct gca_cell_space *space;
    struct gca_marker *marker; /* to which the log is flushed, under the heap's lock */
    /* Pointers that were in the snapshot, and that the heap may no longer hold. See barrier.h. */
    char *log[GCA_SNAPSHOT_LOG_MAX];
    unsigned logged;
};

static inline struct gca_marksweep_thread *gca_marksweep_thread_of(struct gca_mutator *mutator)
{
    return (struct gca_marksweep_thread *)(void *)(mutator + 1);
}
