/*
 * The baseline: a lower bound on what a program would hold on stock libgc.
 *
 * Stock libgc allocates a headroom h between two collections, which depends on the live data. Once
 * advice has moved a collection, we no longer know when stock libgc would collect. But suppose that
 * at least m bytes were live while W were allocated. Wherever stock's collections fall, one of its
 * cycles covers min(h, W/2) of that stretch, so it would have held m + min(h, W/2). The baseline is
 * the greatest such figure over the recent cycles.
 */
#pragma once

#include "policy/tuning.h"

/* The program's use of libgc, as far as it decides when stock libgc would collect. */
struct gca_stock_facts {
    /* Live after the last collection: objects that may hold pointers, and pointer-free ones. Large
     * objects are counted in one of those two, and again in the third. */
    uint64_t pointer_bytes, atomic_bytes, large_bytes;
    uint64_t root_bytes;        /* static data that libgc scans */
    uint64_t divisor;           /* the program's GC_free_space_divisor */
    uint64_t min_bytes;         /* its GC_set_min_bytes_allocd */
    uint64_t preexpanded_bytes; /* heap that it asked for, which stock fills first */
    uint64_t disabled_bytes;    /* its longest stretch of allocation with collection disabled */
    uint64_t allocated_bytes;   /* in the last cycle */
    uint64_t freed_bytes;       /* in the last cycle, with GC_free */
    uint64_t buffer_bytes;      /* counted as used, but still free in allocation buffers */
    uint64_t lazy_bytes;        /* heap released with MADV_FREE, which is not surplus */
    uint64_t straddle_bytes;    /* pinned only because our cells, unlike libgc's, cross pages */
    bool collects_when_full;    /* it registers many finalizers, or forbids the heap to grow */
    bool grows_once;            /* its libgc grows the heap at most once between two collections */
    bool observes_deaths;       /* it can learn that an object died, and then free other memory */
    bool finalizers_wait;       /* some need another collection, since they run in order */
    bool replaced;  /* it runs on the libgc replacement, so libgc's own rules do not run */
    bool steerable; /* we can start a collection at any point of a cycle */
};

struct gca_stock {
    struct gca_stock_facts facts;
    struct gca_stock_cycle {
        uint64_t allocated_bytes; /* during the cycle */
        uint64_t live_bytes;      /* at its end */
        uint64_t headroom_bytes;  /* h: what stock was sure to allow at that time */
    } cycles[STOCK_CYCLES];       /* the latest is first */
    uint64_t baseline_bytes;
    uint64_t since_explicit_bytes; /* allocated since the program last asked for a collection */
    /* `facts.preexpanded_bytes` at that collection, which would have let stock unmap that heap. */
    uint64_t unmapped_bytes;
};

/* The headroom by libgc's own rule. */
uint64_t gca_stock_rule_headroom(const struct gca_stock_facts *facts);

/* That, or the free part of the pre-expanded heap if it is larger. */
uint64_t gca_stock_headroom(const struct gca_stock *stock);

/* The part of the rule's headroom that stock libgc is sure to use. */
uint64_t gca_stock_sure_headroom(const struct gca_stock *stock);

/* The headroom that stock libgc uses on average. */
uint64_t gca_stock_mean_headroom(const struct gca_stock *stock);

/* How far the baseline lies above the live data of the last collection. */
uint64_t gca_stock_baseline_headroom(const struct gca_stock *stock);

/* Call once `facts` has the new live data. `is_explicit` says that the program asked for this
 * collection, so stock libgc would have collected here too. */
void gca_stock_collected(struct gca_stock *stock, uint64_t allocated_bytes, uint64_t live_bytes,
                         bool is_explicit);
