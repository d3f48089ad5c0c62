/*
 * The collector's calls to its host. A host is a runtime whose objects have no types and whose
 * stores have no barrier, such as the libgc replacement. hosted.h has the calls in the other
 * direction. All callbacks run with the heap's lock held.
 */
#pragma once

#include <link.h>
#include <stdbool.h>

struct gca_marker;

/* The stack on which a thread runs, as far as the host knows it. */
struct gca_stack {
    const char *pointer;
    const char *bottom;   /* its highest address; if NULL or implausible, the collector finds it */
    bool is_signal_stack; /* the thread's own stack is in use too */
};

struct gca_host {
    /* Whether a writable segment of a loaded object is a root, and the way to mark from one. */
    bool (*scans_static_data)(const struct dl_phdr_info *object, const ElfW(Phdr) * segment);
    void (*mark_static_data)(struct gca_marker *marker, const void *start, const void *end);

    /*
     * These two run while other threads are suspended, so they must not call malloc or stdio. The
     * first must pass each thread to gca_hosted_mark_stack. The second runs once all that the roots
     * reach is marked, and must drain whatever it marks itself. `threatens_old` is false if only
     * objects made since the last collection can die.
     */
    void (*mark_roots)(struct gca_marker *marker, bool threatens_old);
    void (*marking_ended)(struct gca_marker *marker, bool threatens_old);

    /* Runs before any thread is suspended. */
    void (*collection_begins)(void);

    /* If false, an allocation grows the heap up to its cap, and never collects. */
    bool (*may_collect)(void);
    /* Like a false `may_collect`, but asked only while the heap has room to grow. May be NULL. */
    bool (*postpones_collection)(void);
    /* How many threads may mark, the collecting one included. 0 leaves that to the collector. */
    unsigned (*markers)(void);
};
