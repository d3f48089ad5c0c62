/*
 * The collector's calls to its host. A host is a runtime whose objects have no types and whose
 * stores have no barrier, such as the libgc replacement. hosted.h has the calls in the other
 * direction. All callbacks run with the heap's lock held.
 */
#pragma once

#include <link.h>
#include <stdbool.h>

struct gca_marker;

struct gca_host {
    /* Whether a loaded object's writable segments are roots. */
    bool (*scans_static_data)(const struct dl_phdr_info *object);

    /*
     * These two run while other threads are suspended, so they must not call malloc or stdio. The
     * second runs once all that the roots reach is marked, and must drain whatever it marks itself.
     * `threatens_old` is false if only objects made since the last collection can die.
     */
    void (*mark_roots)(struct gca_marker *marker, bool threatens_old);
    void (*marking_ended)(struct gca_marker *marker, bool threatens_old);

    /* Runs before any thread is suspended. */
    void (*collection_begins)(void);

    /* If false, an allocation grows the heap up to its cap, and never collects. */
    bool (*may_collect)(void);
    /* Whether the program has enabled threads, so that marker threads cannot surprise it. */
    bool (*has_threads)(void);
};
