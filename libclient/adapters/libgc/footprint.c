/* Counting resident blocks is slow, so the figure is carried forward until there is cause to doubt
 * it.
 */
#include "adapters/libgc/footprint.h"

#include "adapters/libgc/force.h"
#include "adapters/libgc/huge_pages.h"

/* The process may grow by this and this part of the heap before the blocks are counted again. */
#define RECOUNT_FIXED (256 * KIB)
#define RECOUNT_DIVISOR 64

/* Splitting huge pages reads the whole page map, so it waits until this part has been unmapped. */
#define UNSPLIT_DIVISOR 32

/* libgc scans this for pointers, so it must hold no heap address. */
static struct {
    uint64_t live_bytes;     /* at the last collection */
    uint64_t resident_bytes; /* when the blocks were last counted, or since then occupied */
    uint64_t outside_bytes;  /* the least that the advisor has seen since that count */
    uint64_t lazy_bytes;
    uint64_t seen_occupied_bytes, seen_resident_bytes;
    uint64_t unmapped_before_bytes;
    uint64_t unsplit_bytes; /* unmapped since huge pages were last split */
} state = {.outside_bytes = UNLIMITED};

static uint64_t occupied_bytes(void)
{
    return libgc.get_heap_size() - libgc.get_free_bytes();
}

struct gca_usage footprint_now(void)
{
    uint64_t mapped = libgc.get_heap_size(), occupied = occupied_bytes();
    uint64_t used =
        minus(state.live_bytes + force_allocated_bytes(), libgc.get_expl_freed_bytes_since_gc());

    state.resident_bytes = clamp(state.resident_bytes, occupied, mapped);
    /* Whatever was allocated or has gone may have been among the blocks that were given up. */
    state.lazy_bytes =
        minus(state.lazy_bytes, minus(occupied, state.seen_occupied_bytes) +
                                    minus(state.seen_resident_bytes, state.resident_bytes));
    state.seen_occupied_bytes = occupied;
    state.seen_resident_bytes = state.resident_bytes;
    return (struct gca_usage){
        .size = sizeof(struct gca_usage),
        .used_bytes = least(used, occupied),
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

bool footprint_end_reclaim(struct census *census)
{
    uint64_t unmapped = minus(libgc.get_unmapped_bytes(), state.unmapped_before_bytes);

    /* If what libgc has unmapped was not resident, the next comparison finds the difference. */
    state.resident_bytes = minus(state.resident_bytes, unmapped);
    state.unsplit_bytes += unmapped;
    if (state.unsplit_bytes > libgc.get_heap_size() / UNSPLIT_DIVISOR) {
        state.unsplit_bytes = 0;
        blocks_split_huge_pages();
    }
    *census = (struct census){.live_bytes = occupied_bytes(), .large_bytes = occupied_bytes()};

    bool readable = blocks_census(census);
    state.live_bytes = census->live_bytes;
    return readable;
}

static bool count_resident(void)
{
    uint64_t free_bytes;

    state.outside_bytes = UNLIMITED;
    if (!blocks_count_resident_free(&free_bytes))
        return false;
    state.resident_bytes = occupied_bytes() + free_bytes;
    return true;
}

/* libgc may take blocks that are not resident while resident ones lie free. To the advisor that
 * looks like growth outside the heap, so such growth has the blocks counted again. */
bool footprint_compare(uint64_t outside_bytes)
{
    uint64_t resident = state.resident_bytes;

    state.outside_bytes = least(state.outside_bytes, outside_bytes);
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
        state.resident_bytes -= least(blocks_release(state.resident_bytes - target_bytes),
                                      state.resident_bytes - occupied_bytes());
    return true;
}

void footprint_release_lazily(void)
{
    struct gca_usage usage = footprint_now();

    huge_pages_stop();
    blocks_release_lazily();
    state.lazy_bytes = usage.heap_bytes - usage.occupied_bytes;
}
