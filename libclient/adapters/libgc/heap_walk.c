/*
 * The walk goes from one extent to the next. An extent is one block of small objects, the blocks of
 * one large object, or a run of free blocks.
 *
 * It uses only exported functions. GC_is_heap_ptr is true at the start of every extent. GC_base is
 * NULL there if the extent is free. GC_size gives a free extent's length, and otherwise the size of
 * its objects. libgc documents none of this for free blocks, so adds_up checks the result.
 */
#include "adapters/libgc/heap_walk.h"

#include "adapters/libgc/binding.h"

#include "system/lines.h"
#include "system/pages.h"
#include "system/process.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BLOCK LIBGC_BLOCK_BYTES
/* libgc gives a larger object whole blocks of its own. */
#define SMALL_OBJECT_MAX (BLOCK / 2)

/* If libgc's address range exceeds 2 * capacity + this, most of it is not heap, and reading
 * /proc/self/maps is faster than probing every block. */
#define GAPS_MAX GIB

/* A mapping larger than 2 * capacity + this is an address range that someone else has reserved. */
#define MAPPING_SLACK (16 * GAPS_MAX)

/* Parts of the heap that lie within AREA_GAP_MAX of each other are walked as one area. If there are
 * more than AREAS_MAX, the last area covers all the rest. */
#define AREA_GAP_MAX (4 * MIB)
#define AREAS_MAX 64

/* About this many small objects are sampled, which puts the standard error of the live fraction
 * near 1%. */
#define LIVE_SAMPLES 2048

/* A release works through a free extent in slices of this size, which bounds how far it overshoots
 * its target. */
#define SLICE_MIN (64 * KIB)
#define SLICE_MAX (8 * MIB)

/* libgc allocates from its longest free extents last, and from the front of each. So a release
 * takes extents of at least this length first, and from the back. */
#define LONG_EXTENT MIB

struct extent {
    uintptr_t start, end;
    size_t object_bytes; /* 0 if it is free */
};

typedef void extent_visitor(void *context, const struct extent *extent);

static void *pointer(uintptr_t address)
{
    return (void *)address; /* NOLINT(performance-no-int-to-ptr) */
}

static uintptr_t round_down(uintptr_t value, uintptr_t unit)
{
    return value / unit * unit;
}

static uintptr_t round_up(uintptr_t value, uintptr_t unit)
{
    return round_down(value + unit - 1, unit);
}

/* Returns the address where it stopped, which is past `end` if the last extent ends there. */
static uintptr_t walk_range(uintptr_t at, uintptr_t end, extent_visitor *visit, void *context)
{
    while (at < end) {
        if (!libgc.is_heap_ptr(pointer(at))) {
            at += BLOCK;
            continue;
        }
        /* A range may begin inside a large object, and GC_size takes only its start. */
        uintptr_t base = (uintptr_t)libgc.base(pointer(at)), start = base ? base : at;
        size_t size = libgc.size(pointer(start));
        struct extent extent = {start, start + round_up(size ? size : 1, BLOCK), base ? size : 0};

        visit(context, &extent);
        at = max_u64(extent.end, at + BLOCK);
    }
    return at;
}

/* Visits the whole heap, which lies somewhere within libgc's bounds on plausible addresses. */
static void search(uint64_t capacity, extent_visitor *visit, void *context)
{
    uintptr_t at = round_up((uintptr_t)*libgc.least_plausible_heap_addr, BLOCK);
    uintptr_t end = (uintptr_t)*libgc.greatest_plausible_heap_addr;
    CLEANUP(gca_lines_close) struct gca_lines maps;

    gca_lines_from_text(&maps, "", 0);
    if (sat_sub(end, at) <= 2 * capacity + GAPS_MAX) {
        walk_range(at, end, visit, context);
        return;
    }
    gca_lines_open(&maps, "/proc/self", "maps");
    for (char *line; (line = gca_lines_next(&maps));) {
        uintptr_t from = strtoul(line, &line, 16);
        uintptr_t to = *line == '-' ? strtoul(line + 1, &line, 16) : 0;

        if (strncmp(line, " rw", 3) == 0 && to > at && to - from <= 2 * capacity + MAPPING_SLACK)
            at = walk_range(max_u64(from, at), min_u64(to, end), visit, context);
    }
}

/* Caches where the heap lies, until its capacity changes. It holds block numbers, because libgc
 * would take addresses for roots. */
static struct {
    uint64_t capacity_bytes;
    size_t count;
    struct {
        uintptr_t first, end;
    } areas[AREAS_MAX];
} heap_map;

static void note_area(void *unused, const struct extent *extent)
{
    (void)unused;
    if (heap_map.count == 0 ||
        (heap_map.count < COUNT_OF(heap_map.areas) &&
         extent->start > heap_map.areas[heap_map.count - 1].end * BLOCK + AREA_GAP_MAX))
        heap_map.areas[heap_map.count++].first = extent->start / BLOCK;
    heap_map.areas[heap_map.count - 1].end = extent->end / BLOCK;
}

static void walk(extent_visitor *visit, void *context)
{
    uint64_t capacity = libgc.get_heap_size() + libgc.get_unmapped_bytes();

    if (heap_map.capacity_bytes != capacity || heap_map.count == 0) {
        heap_map.capacity_bytes = capacity;
        heap_map.count = 0;
        search(capacity, note_area, NULL);
    }
    for (size_t i = 0; i < heap_map.count; i++)
        walk_range(heap_map.areas[i].first * BLOCK, heap_map.areas[i].end * BLOCK, visit, context);
}

struct count {
    uint64_t free_bytes, large_bytes, large_pointer_bytes, small_bytes;
    uint64_t blocks_per_sample, until_sample;
    uint64_t samples, marked_samples, pointer_samples;
    uint32_t random;
};

/* An object kind that the program defined may hold no pointers. Counting it as pointer-free can
 * only lower the estimate of stock's headroom, which is the safe side. */
static bool has_pointers(const struct extent *extent)
{
    int kind = libgc.get_kind_and_size(pointer(extent->start), NULL);

    return kind == LIBGC_NORMAL || kind == LIBGC_UNCOLLECTABLE;
}

static void sample_block(struct count *count, const struct extent *block)
{
    /* The linear congruential generator of Numerical Recipes. Its low bits are poor. */
    count->random = count->random * 1664525U + 1013904223U;
    size_t index = (count->random >> 8) % BLOCK / block->object_bytes;

    count->samples++;
    /* The index may fall in the remainder at the block's end, which is no object. */
    if ((index + 1) * block->object_bytes <= BLOCK &&
        libgc.is_marked(pointer(block->start + index * block->object_bytes))) {
        count->marked_samples++;
        count->pointer_samples += has_pointers(block);
    }
}

static void count_extent(void *context, const struct extent *extent)
{
    struct count *count = context;
    uintptr_t bytes = extent->end - extent->start;

    if (extent->object_bytes == 0) {
        count->free_bytes += bytes;
    } else if (extent->object_bytes > SMALL_OBJECT_MAX) {
        count->large_bytes += extent->object_bytes;
        count->large_pointer_bytes += has_pointers(extent) ? extent->object_bytes : 0;
    } else {
        count->small_bytes += bytes;
        if (count->until_sample-- == 0) {
            count->until_sample = count->blocks_per_sample - 1;
            sample_block(count, extent);
        }
    }
}

/* Whether a walk found exactly the free bytes that libgc itself reports. */
static bool adds_up(uint64_t free_bytes)
{
    return free_bytes == libgc.get_free_bytes() + libgc.get_unmapped_bytes();
}

bool heap_walk_estimate_live(struct live_estimate *estimate)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    struct count count = {.blocks_per_sample = occupied / BLOCK / LIVE_SAMPLES + 1};

    walk(count_extent, &count);
    if (!adds_up(count.free_bytes))
        return false;
    /* libgc frees dead large objects at once. Small ones wait for the lazy sweep, so their marks
     * are sampled: reading them all would add a quarter to the collection's time. */
    uint64_t per_sample = count.small_bytes / max_u64(count.samples, 1);
    *estimate = (struct live_estimate){
        .live_bytes = count.large_bytes + per_sample * count.marked_samples,
        .pointer_bytes = count.large_pointer_bytes + per_sample * count.pointer_samples,
        .large_bytes = count.large_bytes,
    };
    return true;
}

struct free_count {
    struct gca_pagemap *pages; /* NULL: the resident ones are not counted */
    uint64_t bytes, resident_bytes;
};

static void count_free_extent(void *context, const struct extent *extent)
{
    struct free_count *count = context;

    if (extent->object_bytes)
        return;
    count->bytes += extent->end - extent->start;
    if (count->pages)
        count->resident_bytes +=
            gca_pagemap_resident_bytes(count->pages, extent->start, extent->end);
}

bool heap_walk_count_resident_free(uint64_t *bytes)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;
    struct free_count count = {&pages};
    struct gca_process self;

    gca_pagemap_open(&pages);
    walk(count_free_extent, &count);
    *bytes = count.resident_bytes;
    /* Without the page map, the process's resident size gives an upper bound. */
    if (pages.fd < 0 && gca_process_read(0, &self) == 0)
        *bytes = min_u64(*bytes, sat_sub(self.resident_bytes, occupied));
    return adds_up(count.bytes);
}

struct release {
    struct gca_pagemap *pages;
    uint64_t wanted_bytes, released_bytes;
    bool long_extents;
};

/* A huge page that is only partly discarded stays charged in full until the kernel reclaims memory.
 * MADV_COLD on one of its pages splits it at once. */
static bool discard(uintptr_t start, uintptr_t end, uintptr_t page)
{
    uintptr_t huge = max_u64(gca_huge_page_bytes(), page);

    if (start % huge)
        madvise(pointer(start), page, MADV_COLD);
    if (end % huge && (start % huge == 0 || start / huge != end / huge))
        madvise(pointer(end - page), page, MADV_COLD);
    return madvise(pointer(start), end - start, MADV_DONTNEED) == 0;
}

static void release_extent(void *context, const struct extent *extent)
{
    struct release *release = context;
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t start = round_up(extent->start, page), end = round_down(extent->end, page);

    if (extent->object_bytes ||
        (extent->end - extent->start >= LONG_EXTENT) != release->long_extents)
        return;
    while (start < end && release->released_bytes < release->wanted_bytes) {
        uint64_t left = release->wanted_bytes - release->released_bytes;
        uintptr_t slice = round_up(clamp(left, SLICE_MIN, SLICE_MAX), page);
        uintptr_t from = max_u64(start, sat_sub(end, slice));
        uint64_t resident = gca_pagemap_resident_bytes(release->pages, from, end);

        if (resident && discard(from, end, page))
            release->released_bytes += resident;
        end = from;
    }
}

uint64_t heap_walk_release(uint64_t bytes)
{
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;

    gca_pagemap_open(&pages);
    /* Without the page map, resident blocks cannot be told from the rest, so release them all. */
    struct release release = {
        .pages = &pages, .wanted_bytes = pages.fd < 0 ? UNLIMITED : bytes, .long_extents = true};

    walk(release_extent, &release);
    release.long_extents = false;
    if (release.released_bytes < release.wanted_bytes)
        walk(release_extent, &release);
    return release.released_bytes;
}

static void release_extent_lazily(void *unused, const struct extent *extent)
{
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t start = round_up(extent->start, page), end = round_down(extent->end, page);

    (void)unused;
    if (!extent->object_bytes && start < end && madvise(pointer(start), end - start, MADV_FREE) < 0)
        discard(start, end, page);
}

void heap_walk_release_lazily(void)
{
    struct free_count count = {0};

    walk(count_free_extent, &count);
    if (adds_up(count.bytes))
        walk(release_extent_lazily, NULL);
}

/* A run of adjacent extents. */
struct run {
    uintptr_t start, end;
    void (*visit)(const struct run *run);
    int advice;
    struct gca_pagemap *pages;
};

static void extend_run(void *context, const struct extent *extent)
{
    struct run *run = context;

    if (extent->start != run->end) {
        run->visit(run);
        run->start = extent->start;
    }
    run->end = extent->end;
}

static void walk_runs(struct run run)
{
    walk(extend_run, &run);
    run.visit(&run);
}

/* Advises whole runs, because advice for each extent would split the mapping at each. */
static void advise_run(const struct run *run)
{
    uintptr_t page = (uintptr_t)getpagesize(), start = round_up(run->start, page);

    if (run->end - run->start >= gca_huge_page_bytes())
        madvise(pointer(start), round_down(run->end, page) - start, run->advice);
}

void heap_walk_set_huge_pages(bool wanted)
{
    walk_runs(
        (struct run){.visit = advise_run, .advice = wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE});
}

/* Splits each huge page that is only partly mapped, by marking one of its pages cold. */
static void split_run(const struct run *run)
{
    uintptr_t page = (uintptr_t)getpagesize(), huge = gca_huge_page_bytes();

    for (uintptr_t at = round_down(run->start, huge); at < run->end; at += huge) {
        uint64_t resident = gca_pagemap_resident_bytes(run->pages, at, at + huge);
        uintptr_t first = at;

        if (resident == 0 || resident == huge)
            continue;
        while (first < at + huge && !gca_pagemap_resident_bytes(run->pages, first, first + page))
            first += page;
        madvise(pointer(first), page, MADV_COLD);
    }
}

void heap_walk_split_huge_pages(void)
{
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;

    gca_pagemap_open(&pages);
    if (gca_huge_page_bytes())
        walk_runs((struct run){.visit = split_run, .pages = &pages});
}
