/*
 * What a program would hold on stock libgc, estimated from below. A pure function of its inputs.
 *
 * Stock libgc allocates a headroom h between two collections, which depends on the live data. Once
 * advice has moved a collection, we no longer know when stock's would fall. But suppose that at
 * least m bytes were live while W were allocated. One of stock's cycles then covers min(h, W/2) of
 * that stretch, wherever they fall, so stock has held m + min(h, W/2). The baseline is the
 * greatest such figure over the recent cycles.
 */
#pragma once

#include "policy/tuning.h"

/* What the program has done that decides when stock libgc collects. */
struct gca_stock_facts {
    /* Live after the last collection. Large objects count as one of the first two as well. */
    uint64_t pointer_bytes, atomic_bytes, large_bytes;
    uint64_t root_bytes;
    uint64_t divisor;        /* the program's GC_free_space_divisor */
    uint64_t min_bytes;      /* its GC_set_min_bytes_allocd */
    uint64_t reserved_bytes; /* heap that it asked for, which stock fills before it collects */
    uint64_t disabled_bytes; /* the most that it ever allocated with collection disabled */
    uint64_t allocated_bytes, freed_bytes; /* in the last cycle; the second through GC_free */
    uint64_t buffer_bytes;                 /* counts as allocated, but only lies in open buffers */
    uint64_t lazy_bytes;     /* of the heap: given up with MADV_FREE, and so no surplus */
    uint64_t straddle_bytes; /* pinned only because our cells, unlike libgc's, cross pages */
    bool collects_when_full; /* it registers many finalizers, or forbids the heap to grow */
    bool grows_once;         /* its libgc grows the heap at most once between two collections */
    bool observes_deaths;    /* it can learn that an object died, and then free other memory */
    bool replaced;           /* our collector runs, so none of libgc's own rules does */
    bool steerable;          /* a collection can be made at any point of a cycle */
};

struct gca_stock {
    struct gca_stock_facts facts;
    struct gca_stock_cycle {
        uint64_t allocated_bytes, live_bytes, headroom_bytes;
    } cycles[STOCK_CYCLES]; /* the latest is first */
    uint64_t baseline_bytes;
    uint64_t unasked_bytes; /* allocated since the last collection that the program made itself */
    uint64_t void_bytes;    /* of the reserved heap: what such a collection has let stock unmap */
};

/* The headroom by libgc's own rule; and with what is left of the reserved heap, if that is more. */
uint64_t gca_stock_rule_headroom(const struct gca_stock_facts *facts);
uint64_t gca_stock_headroom(const struct gca_stock *stock);

/* The part of its rule's headroom that stock is sure to use. */
uint64_t gca_stock_sure_headroom(const struct gca_stock *stock);

/* What it uses on average. */
uint64_t gca_stock_mean_headroom(const struct gca_stock *stock);

/* How far the baseline lies above the live data of the last collection. */
uint64_t gca_stock_baseline_headroom(const struct gca_stock *stock);

/* After `facts` has the new live data. `asked` says that stock would have collected here too. */
void gca_stock_collected(struct gca_stock *stock, uint64_t allocated_bytes, uint64_t live_bytes,
                         bool asked);
