/* Records roots. They have no barrier, so each safepoint compares them with their last values. */
#pragma once

#include "heap/heap.h"
#include "recording/events.h"
#include "recording/objects.h"

struct gca_root_set {
    struct gca_vector values; /* char *, as last recorded */
    size_t in_use;            /* all later values are NULL */
    bool taken;               /* by an attached thread or a fiber */
};

struct gca_root_log {
    struct gca_events *events;
    struct gca_objects *objects;
    struct gca_vector sets;       /* struct gca_root_set, numbered as in format.h */
    struct gca_vector free_slots; /* uint32_t: unused indices in GCA_SET_HELD */
    struct gca_vector scopes;     /* scratch space, for reversing a thread's scopes */
    uint32_t lowest_free_set;     /* a lower bound */
};

void gca_root_log_open(struct gca_root_log *log, struct gca_events *events,
                       struct gca_objects *objects);
void gca_root_log_close(struct gca_root_log *log);

/* The rest need the heap's lock, and an active trace. */

/* Records the changes to the registered roots, and to this thread's and suspended fibers' handles.
 */
void gca_root_log_update(struct gca_root_log *log, struct gca_mutator *mutator);
void gca_root_log_end_stack(struct gca_root_log *log, struct gca_fiber *fiber);

/* An object gains or loses one pin or finalizer. While it has any, the trace shows it as a root. */
void gca_root_log_hold(struct gca_root_log *log, char *object, bool held);
