/*
 * Counting resident blocks is slow, so the last count is reused until there is cause to doubt it.
 */
#include "adapters/libgc/footprint.h"

#include "adapters/libgc/forced_collection.h"
#include "adapters/libgc/huge_pages.h"

/* The blocks are counted again once the memory outside the heap has grown by more than
 * RECOUNT_FIXED + resident / RECOUNT_DIVISOR. */
#define RECOUNT_FIXED (256 * KIB)
#define RECOUNT_DIVISOR 64

/* Splitting huge pages reads the whole page map, so it waits until libgc has unmapped 1/32 of its
 * heap. */
#define UNSPLIT_DIVISOR 32

/* libgc scans this for roots, so it must hold no heap address. */
static struct {
    uint64_t live_bytes;     /* at the last collection */
    uint64_t resident_bytes; /* the last count, raised to the most occupied since */
    uint64_t outside_bytes;  /* the least that the advisor has seen since that count */
    uint64_t lazy_bytes;     /* see footprint_lazy_bytes */
    uint64_t seen_occupied_bytes, seen_resident_bytes; /* at the last footprint_now */
    uint64_t unmapped_before_bytes;                    /* at the start of the reclaim phase */
    uint64_t unsplit_bytes; /* unmapped since huge pages were last split */
} state = {.outside_bytes = UNLIMITED};

static uint64_t occupied_bytes(void)
{
    return libgc.get_heap_size() - libgc.get_free_bytes();
}

struct gca_usage footprint_now(void)
{
    uint64_t mapped = libgc.get_heap_size(), occupied = occupied_bytes();
    uint64_t used = sat_sub(state.live_bytes + unbiased_bytes_since_gc(),
                            libgc.get_expl_freed_bytes_since_gc());

    state.resident_bytes = clamp(state.resident_bytes, occupied, mapped);
    /* Blocks that were allocated or unmapped since may have been lazily released ones. */
    state.lazy_bytes =
        sat_sub(state.lazy_bytes, sat_sub(occupied, state.seen_occupied_bytes) +
                                      sat_sub(state.seen_resident_bytes, state.resident_bytes));
    state.seen_occupied_bytes = occupied;
    state.seen_resident_bytes = state.resident_bytes;
    return (struct gca_usage){
        .size = sizeof(struct gca_usage),
        .used_bytes = min_u64(used, occupied),
        .heap_bytes = state.resident_bytes,
        .occupied_bytes = occupied,
        .capacity_bytes = mapped + libgc.get_unmapped_bytes(),
    };
}

uint64_t footprint_lazy_bytes(void)
{
    return state.lazy_bytes;
}

void footprint_begin_reclaim(void)
{
    state.unmapped_before_bytes = libgc.get_unmapped_bytes();
}

bool footprint_end_reclaim(struct live_estimate *estimate)
{
    uint64_t unmapped = sat_sub(libgc.get_unmapped_bytes(), state.unmapped_before_bytes);

    /* If those blocks were not resident, footprint_recount_if_stale finds the error. */
    state.resident_bytes = sat_sub(state.resident_bytes, unmapped);
    state.unsplit_bytes += unmapped;
    if (state.unsplit_bytes > libgc.get_heap_size() / UNSPLIT_DIVISOR) {
        state.unsplit_bytes = 0;
        heap_walk_split_huge_pages();
    }
    *estimate =
        (struct live_estimate){.live_bytes = occupied_bytes(), .large_bytes = occupied_bytes()};

    bool walked = heap_walk_estimate_live(estimate);
    state.live_bytes = estimate->live_bytes;
    return walked;
}

static bool count_resident(void)
{
    uint64_t free_bytes;

    state.outside_bytes = UNLIMITED;
    if (!heap_walk_count_resident_free(&free_bytes))
        return false;
    state.resident_bytes = occupied_bytes() + free_bytes;
    return true;
}

/* libgc may allocate from blocks that are not resident while resident ones lie free. The advisor
 * sees that as growth outside the heap. */
bool footprint_recount_if_stale(uint64_t outside_bytes)
{
    uint64_t resident = state.resident_bytes;

    state.outside_bytes = min_u64(state.outside_bytes, outside_bytes);
    return resident < libgc.get_heap_size() && resident > occupied_bytes() &&
           outside_bytes - state.outside_bytes > RECOUNT_FIXED + resident / RECOUNT_DIVISOR &&
           count_resident();
}

bool footprint_release(uint64_t target_bytes)
{
    if (!count_resident())
        return false;
    huge_pages_stop();
    if (state.resident_bytes > target_bytes)
        state.resident_bytes -= min_u64(heap_walk_release(state.resident_bytes - target_bytes),
                                        state.resident_bytes - occupied_bytes());
    return true;
}

void footprint_release_lazily(void)
{
    struct gca_usage usage = footprint_now();

    huge_pages_stop();
    heap_walk_release_lazily();
    state.lazy_bytes = usage.heap_bytes - usage.occupied_bytes;
}
