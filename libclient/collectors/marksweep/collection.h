/* A mark-sweep collector, composed of the modules below it, and the phases of one collection. */
#pragma once

#include "collectors/marksweep/generations.h"
#include "collectors/marksweep/incremental.h"
#include "collectors/marksweep/marker_threads.h"
#include "collectors/marksweep/partial_trial.h"
#include "collectors/marksweep/weak.h"

struct gca_marksweep {
    struct gca_collector collector; /* first, so that one address serves for both */
    struct gca_marksweep_config config;
    const struct gca_host *host; /* NULL in a typed heap */

    struct gca_cell_space space;
    struct gca_marking marking;
    struct gca_marker_threads *marker_threads; /* during a collection; or NULL */
    struct gca_root_marking roots;
    struct gca_finalizer_lists finalizers;
    struct gca_incremental incremental;
    struct gca_generations generations;

    bool collecting; /* marking is under way, and the world is stopped */
    bool uses_trial; /* `trial` decides whether there are partial collections */
    struct gca_partial_trial trial;
    uint64_t faults_seen; /* the process's count when the running trial last read it */

    const struct gca_frame_request *request; /* of the allocation that seeks room; or NULL */
};

/* The three hooks of struct gca_collector that make up a collection. */
void gca_marksweep_prepare(struct gca_collector *collector, enum gca_depth depth);
struct gca_collection_stats gca_marksweep_collect(struct gca_collector *collector,
                                                  enum gca_depth depth);
void gca_marksweep_conclude(struct gca_collector *collector);

/* The number of threads that would mark a large heap, the collecting one included. */
unsigned gca_marksweep_most_markers(const struct gca_marksweep *gc);

/* At a safepoint, before `bytes` more are claimed: makes the partial collection or the incremental
 * step that is due. The heap's budget orders all other collections. */
void gca_marksweep_collect_if_due(struct gca_mutator *mutator, uint64_t bytes);

static inline struct gca_marksweep *gca_marksweep_of(struct gca_collector *collector)
{
    return (struct gca_marksweep *)(void *)collector;
}
