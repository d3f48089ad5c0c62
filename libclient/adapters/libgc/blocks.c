/*
 * The walk uses only exported functions. GC_is_heap_ptr is true at the start of every stretch of
 * blocks; GC_base is NULL there if the stretch is free; GC_size gives its length, or the size of
 * the objects in it. libgc documents none of that for free blocks, hence the census's check.
 */
#include "adapters/libgc/blocks.h"

#include "adapters/libgc/libgc.h"

#include "system/lines.h"
#include "system/pages.h"
#include "system/process.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BLOCK LIBGC_BLOCK_BYTES
#define SMALL_OBJECT_MAX (BLOCK / 2)

/* Past this much address space that is not the heap's, the kernel's map is the faster guide. */
#define GAPS_MAX GIB

#define LIVE_SAMPLES 2048

/* A release looks at this much of a free stretch at a time, so as not to pass its target by more.
 */
#define SLICE_MIN (64 * KIB)
#define SLICE_MAX (8 * MIB)

/* libgc takes from its longest free stretches last, and from the front of each. */
#define LONG_STRETCH MIB

struct stretch {
    uintptr_t start, end;
    size_t object_bytes; /* 0 if it is free */
};

typedef void stretch_visitor(void *context, const struct stretch *stretch);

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

/* Returns where it stopped, which is past `end` if a stretch is. */
static uintptr_t walk_range(uintptr_t at, uintptr_t end, stretch_visitor *visit, void *context)
{
    while (at < end) {
        if (!libgc.is_heap_ptr(pointer(at))) {
            at += BLOCK;
            continue;
        }
        /* A range may begin inside a large object, and GC_size takes only its start. */
        uintptr_t base = (uintptr_t)libgc.base(pointer(at)), start = base ? base : at;
        size_t size = libgc.size(pointer(start));
        struct stretch stretch = {start, start + round_up(size ? size : 1, BLOCK), base ? size : 0};

        visit(context, &stretch);
        at = most(stretch.end, at + BLOCK);
    }
    return at;
}

static void search(uint64_t capacity, stretch_visitor *visit, void *context)
{
    uintptr_t at = round_up((uintptr_t)*libgc.least_plausible_heap_addr, BLOCK);
    uintptr_t end = (uintptr_t)*libgc.greatest_plausible_heap_addr;
    CLEANUP(gca_lines_close) struct gca_lines maps;

    gca_lines_from_text(&maps, "", 0);
    if (minus(end, at) <= 2 * capacity + GAPS_MAX) {
        walk_range(at, end, visit, context);
        return;
    }
    gca_lines_open(&maps, "/proc/self", "maps");
    for (char *line; (line = gca_lines_next(&maps));) {
        uintptr_t from = strtoul(line, &line, 16);
        uintptr_t to = *line == '-' ? strtoul(line + 1, &line, 16) : 0;

        if (strncmp(line, " rw", 3) == 0 && to > at && to - from <= 2 * capacity + 16 * GAPS_MAX)
            at = walk_range(most(from, at), least(to, end), visit, context);
    }
}

/* Where the heap lies, for as long as its capacity is the same. In blocks rather than addresses,
 * which libgc would take for pointers. */
static struct {
    uint64_t capacity_bytes;
    size_t count;
    struct {
        uintptr_t first, end;
    } areas[64];
} known;

static void note_area(void *unused, const struct stretch *stretch)
{
    (void)unused;
    if (known.count == 0 || (known.count < COUNT_OF(known.areas) &&
                             stretch->start > known.areas[known.count - 1].end * BLOCK + 4 * MIB))
        known.areas[known.count++].first = stretch->start / BLOCK;
    known.areas[known.count - 1].end = stretch->end / BLOCK;
}

static void walk(stretch_visitor *visit, void *context)
{
    uint64_t capacity = libgc.get_heap_size() + libgc.get_unmapped_bytes();

    if (known.capacity_bytes != capacity || known.count == 0) {
        known.capacity_bytes = capacity;
        known.count = 0;
        search(capacity, note_area, NULL);
    }
    for (size_t i = 0; i < known.count; i++)
        walk_range(known.areas[i].first * BLOCK, known.areas[i].end * BLOCK, visit, context);
}

struct count {
    uint64_t free_bytes, large_bytes, large_pointer_bytes, small_bytes;
    uint64_t blocks_per_sample, until_sample;
    uint64_t samples, marked_samples, pointer_samples;
    uint32_t random;
};

/* A kind of the program's own may hold no pointers, so to be safe it counts as pointer-free. */
static bool has_pointers(const struct stretch *stretch)
{
    int kind = libgc.get_kind_and_size(pointer(stretch->start), NULL);

    return kind == LIBGC_NORMAL || kind == LIBGC_UNCOLLECTABLE;
}

static void sample_block(struct count *count, const struct stretch *block)
{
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

static void count_stretch(void *context, const struct stretch *stretch)
{
    struct count *count = context;
    uintptr_t bytes = stretch->end - stretch->start;

    if (stretch->object_bytes == 0) {
        count->free_bytes += bytes;
    } else if (stretch->object_bytes > SMALL_OBJECT_MAX) {
        count->large_bytes += stretch->object_bytes;
        count->large_pointer_bytes += has_pointers(stretch) ? stretch->object_bytes : 0;
    } else {
        count->small_bytes += bytes;
        if (count->until_sample-- == 0) {
            count->until_sample = count->blocks_per_sample - 1;
            sample_block(count, stretch);
        }
    }
}

static bool adds_up(uint64_t free_bytes)
{
    return free_bytes == libgc.get_free_bytes() + libgc.get_unmapped_bytes();
}

bool blocks_census(struct census *census)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    struct count count = {.blocks_per_sample = occupied / BLOCK / LIVE_SAMPLES + 1};

    walk(count_stretch, &count);
    if (!adds_up(count.free_bytes))
        return false;
    /* Dead large objects are freed at once. Small ones wait for the lazy sweep, so their marks are
     * sampled: reading them all would cost a quarter of the collection again. */
    uint64_t per_sample = count.small_bytes / most(count.samples, 1);
    *census = (struct census){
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

static void count_free_stretch(void *context, const struct stretch *stretch)
{
    struct free_count *count = context;

    if (stretch->object_bytes)
        return;
    count->bytes += stretch->end - stretch->start;
    if (count->pages)
        count->resident_bytes +=
            gca_pagemap_resident_bytes(count->pages, stretch->start, stretch->end);
}

bool blocks_count_resident_free(uint64_t *bytes)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;
    struct free_count count = {&pages};
    struct gca_process self;

    gca_pagemap_open(&pages);
    walk(count_free_stretch, &count);
    *bytes = count.resident_bytes;
    if (pages.fd < 0 && gca_process_read(0, &self) == 0)
        *bytes = least(*bytes, minus(self.resident_bytes, occupied));
    return adds_up(count.bytes);
}

struct release {
    struct gca_pagemap *pages;
    uint64_t wanted_bytes, released_bytes;
    bool long_stretches;
};

/* A huge page that is only partly discarded stays charged, whole, until the kernel is desperate.
 * Calling one page of it cold splits it at once. */
static bool discard(uintptr_t start, uintptr_t end, uintptr_t page)
{
    uintptr_t huge = most(gca_huge_page_bytes(), page);

    if (start % huge)
        madvise(pointer(start), page, MADV_COLD);
    if (end % huge && (start % huge == 0 || start / huge != end / huge))
        madvise(pointer(end - page), page, MADV_COLD);
    return madvise(pointer(start), end - start, MADV_DONTNEED) == 0;
}

static void release_stretch(void *context, const struct stretch *stretch)
{
    struct release *release = context;
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t start = round_up(stretch->start, page), end = round_down(stretch->end, page);

    if (stretch->object_bytes ||
        (stretch->end - stretch->start >= LONG_STRETCH) != release->long_stretches)
        return;
    while (start < end && release->released_bytes < release->wanted_bytes) {
        uint64_t left = release->wanted_bytes - release->released_bytes;
        uintptr_t slice = round_up(clamp(left, SLICE_MIN, SLICE_MAX), page);
        uintptr_t from = most(start, minus(end, slice));
        uint64_t resident = gca_pagemap_resident_bytes(release->pages, from, end);

        if (resident && discard(from, end, page))
            release->released_bytes += resident;
        end = from;
    }
}

uint64_t blocks_release(uint64_t bytes)
{
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;

    gca_pagemap_open(&pages);
    /* If the resident blocks cannot be told from the rest, only releasing all is sure to do. */
    struct release release = {
        .pages = &pages, .wanted_bytes = pages.fd < 0 ? UNLIMITED : bytes, .long_stretches = true};

    walk(release_stretch, &release);
    release.long_stretches = false;
    if (release.released_bytes < release.wanted_bytes)
        walk(release_stretch, &release);
    return release.released_bytes;
}

static void release_stretch_lazily(void *unused, const struct stretch *stretch)
{
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t start = round_up(stretch->start, page), end = round_down(stretch->end, page);

    (void)unused;
    if (!stretch->object_bytes && start < end &&
        madvise(pointer(start), end - start, MADV_FREE) < 0)
        discard(start, end, page);
}

void blocks_release_lazily(void)
{
    struct free_count count = {0};

    walk(count_free_stretch, &count);
    if (adds_up(count.bytes))
        walk(release_stretch_lazily, NULL);
}

/* Stretches that lie back to back. */
struct run {
    uintptr_t start, end;
    void (*visit)(const struct run *run);
    int advice;
    struct gca_pagemap *pages;
};

static void extend_run(void *context, const struct stretch *stretch)
{
    struct run *run = context;

    if (stretch->start != run->end) {
        run->visit(run);
        run->start = stretch->start;
    }
    run->end = stretch->end;
}

static void walk_runs(struct run run)
{
    walk(extend_run, &run);
    run.visit(&run);
}

/* Whole runs of heap only: advice for each stretch would split the mapping for each. */
static void advise_run(const struct run *run)
{
    uintptr_t page = (uintptr_t)getpagesize(), start = round_up(run->start, page);

    if (run->end - run->start >= gca_huge_page_bytes())
        madvise(pointer(start), round_down(run->end, page) - start, run->advice);
}

void blocks_set_huge_pages(bool wanted)
{
    walk_runs(
        (struct run){.visit = advise_run, .advice = wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE});
}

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

void blocks_split_huge_pages(void)
{
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;

    gca_pagemap_open(&pages);
    if (gca_huge_page_bytes())
        walk_runs((struct run){.visit = split_run, .pages = &pages});
}
