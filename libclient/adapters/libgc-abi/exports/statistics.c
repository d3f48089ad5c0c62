/* libgc's functions that measure and describe the heap. */
#include "adapters/libgc-abi/dump.h"
#include "adapters/libgc-abi/events.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/stock.h"

#include <string.h>

/* The caller of this, and not of GC_dump, holds the lock. `name` may be NULL. */
EXPORT void GC_dump_named(const char *name)
{
    FORWARD_UNLESS_REPLACING(dump_named, name);
    abi_dump(name);
}

EXPORT void GC_dump(void)
{
    FORWARD_UNLESS_REPLACING(dump);
    ABI_LOCKED;

    abi_dump(NULL);
}

EXPORT void GC_dump_regions(void)
{
    FORWARD_UNLESS_REPLACING(dump_regions);
    abi_dump_frames();
}

/* As in libgc, the next seven take no lock, so that a callback may use them. */
EXPORT size_t GC_get_heap_size(void)
{
    FORWARD_UNTIL_REPLACING(get_heap_size);
    return gca_arena_resident_bytes(&abi_heap->arena);
}

EXPORT size_t GC_get_memory_use(void)
{
    FORWARD_UNTIL_REPLACING(get_memory_use);
    return abi_heap->arena.used * GCA_FRAME;
}

EXPORT size_t GC_get_free_bytes(void)
{
    FORWARD_UNTIL_REPLACING(get_free_bytes);
    return abi_heap->arena.idle * GCA_FRAME;
}

EXPORT size_t GC_get_unmapped_bytes(void)
{
    FORWARD_UNTIL_REPLACING(get_unmapped_bytes);
    return sat_sub(abi_full_heap_bytes(), GC_get_heap_size());
}

EXPORT size_t GC_get_bytes_since_gc(void)
{
    FORWARD_UNTIL_REPLACING(get_bytes_since_gc);
    return gca_hosted_claimed_bytes(&abi_collector);
}

EXPORT size_t GC_get_total_bytes(void)
{
    FORWARD_UNTIL_REPLACING(get_total_bytes);
    return abi_heap->statistics.allocated_bytes;
}

EXPORT size_t GC_get_obtained_from_os_bytes(void)
{
    FORWARD_UNTIL_REPLACING(get_obtained_from_os_bytes);
    return abi_heap->arena.accessible * GCA_FRAME;
}

EXPORT void GC_get_heap_usage_safe(size_t *heap, size_t *unused, size_t *unmapped, size_t *recent,
                                   size_t *total)
{
    FORWARD_UNTIL_REPLACING(get_heap_usage_safe, heap, unused, unmapped, recent, total);
    ABI_LOCKED;
    size_t *const places[] = {heap, unused, unmapped, recent, total};
    const size_t figures[] = {GC_get_heap_size(), GC_get_free_bytes(), GC_get_unmapped_bytes(),
                              GC_get_bytes_since_gc(), GC_get_total_bytes()};

    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (places[i])
            *places[i] = figures[i];
}

/* Fills in as much of a struct GC_prof_stats_s as `bytes` allows, and sets any members that a later
 * libgc has added to -1. Returns the bytes that have a meaning. */
static size_t fill_profile(void *profile, size_t bytes)
{
    size_t unmapped = GC_get_unmapped_bytes();
    const size_t members[] = {
        GC_get_heap_size() + unmapped,
        GC_get_free_bytes() + unmapped,
        unmapped,
        GC_get_bytes_since_gc(),
        abi_totals.allocated_bytes,
        abi_real.get_non_gc_bytes(),
        *abi_real.gc_no,
        (size_t)*abi_real.parallel,
        abi_totals.last_reclaimed_bytes,
        abi_totals.earlier_reclaimed_bytes,
        abi_stock_freed_bytes(),
        GC_get_obtained_from_os_bytes(),
    };
    size_t known_bytes = min_u64(bytes, sizeof(members));

    if (bytes) {
        memset(profile, -1, bytes);
        memcpy(profile, members, known_bytes);
    }
    return known_bytes;
}

EXPORT size_t GC_get_prof_stats(void *profile, size_t bytes)
{
    FORWARD_UNTIL_REPLACING(get_prof_stats, profile, bytes);
    ABI_LOCKED;

    return fill_profile(profile, bytes);
}

EXPORT size_t GC_get_prof_stats_unsafe(void *profile, size_t bytes)
{
    FORWARD_UNTIL_REPLACING(get_prof_stats_unsafe, profile, bytes);
    return fill_profile(profile, bytes);
}

EXPORT void GC_start_performance_measurement(void)
{
    if (abi_mode != ABI_FORWARDING)
        abi_totals.measures_time = true;
    FORWARD_UNTIL_REPLACING(start_performance_measurement);
}

/* In milliseconds. */
EXPORT unsigned long GC_get_full_gc_total_time(void)
{
    FORWARD_UNTIL_REPLACING(get_full_gc_total_time);
    return abi_totals.full_collection_ns / MILLISECOND;
}
