/*
 * The walk uses only exported functions. GC_is_heap_ptr is true at the start of every stretch of
 * blocks; GC_base is NULL there if the stretch is free; GC_size gives its length, or the size of
 * the objects in it. libgc documents none of that for free blocks, hence the census's check.
 */
#include "bdw/blocks.h"

#include "bdw/libgc.h"

#include "system/lines.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BLOCK LIBGC_BLOCK_BYTES
#define SMALL_OBJECT_MAX (BLOCK / 2)

/* Past this much address space that is not the heap's, the kernel's map is the faster guide. */
#define GAPS_MAX GIB

#define LIVE_SAMPLES 2048
#define WINDOW_PAGES 2048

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

/* Which pages are resident, for a stretch of the address space. */
struct window {
    uintptr_t start, end, page;
    unsigned char resident[WINDOW_PAGES];
};

static uint64_t resident_bytes(struct window *window, uintptr_t start, uintptr_t end)
{
    uintptr_t page = window->page, pages = 0;

    start = round_up(start, page);
    end = round_down(end, page);
    while (start < end) {
        if (start < window->start || start >= window->end) {
            /* Looking ahead saves a call per stretch, but fails where the heap has a hole. */
            window->start = start;
            window->end = start + WINDOW_PAGES * page;
            if (mincore(pointer(start), window->end - start, window->resident) < 0) {
                window->end = least(window->end, end);
                if (mincore(pointer(start), window->end - start, window->resident) < 0)
                    memset(window->resident, 1, sizeof(window->resident));
            }
        }
        size_t last = (least(end, window->end) - window->start) / page;
        for (size_t i = (start - window->start) / page; i < last; i++)
            pages += window->resident[i] & 1U;
        start = window->start + last * page;
    }
    return (uint64_t)pages * page;
}

struct count {
    struct window window;
    uint64_t free_bytes, resident_free_bytes, large_bytes, small_bytes;
    uint64_t blocks_per_sample, until_sample; /* 0: no sampling */
    uint64_t samples, marked_samples;
    uint32_t random;
};

static void sample_block(struct count *count, const struct stretch *block)
{
    count->random = count->random * 1664525U + 1013904223U;
    size_t index = (count->random >> 8) % BLOCK / block->object_bytes;

    count->samples++;
    /* The index may fall in the remainder at the block's end, which is no object. */
    if ((index + 1) * block->object_bytes <= BLOCK)
        count->marked_samples +=
            libgc.is_marked(pointer(block->start + index * block->object_bytes)) != 0;
}

static void count_stretch(void *context, const struct stretch *stretch)
{
    struct count *count = context;
    uintptr_t bytes = stretch->end - stretch->start;

    if (stretch->object_bytes == 0) {
        count->free_bytes += bytes;
        count->resident_free_bytes += resident_bytes(&count->window, stretch->start, stretch->end);
    } else if (stretch->object_bytes > SMALL_OBJECT_MAX) {
        count->large_bytes += stretch->object_bytes;
    } else {
        count->small_bytes += bytes;
        if (count->blocks_per_sample && count->until_sample-- == 0) {
            count->until_sample = count->blocks_per_sample - 1;
            sample_block(count, stretch);
        }
    }
}

bool blocks_census(struct census *census, bool estimate_live)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    struct count count = {
        .window.page = (uintptr_t)getpagesize(),
        .blocks_per_sample = estimate_live ? occupied / BLOCK / LIVE_SAMPLES + 1 : 0,
    };

    walk(count_stretch, &count);
    if (count.free_bytes != libgc.get_free_bytes() + libgc.get_unmapped_bytes())
        return false;
    /* Dead large objects are freed at once. Small ones wait for the lazy sweep, so their marks are
     * sampled: reading them all would cost a quarter of the collection again. */
    double marked = count.samples ? (double)count.marked_samples / (double)count.samples : 1;
    *census = (struct census){count.resident_free_bytes,
                              count.large_bytes + scaled(count.small_bytes, marked)};
    return true;
}

struct release {
    struct window window;
    uint64_t wanted_bytes, released_bytes;
    bool long_stretches;
};

/* A huge page that is only partly discarded stays charged, whole, until the kernel is desperate.
 * Calling one page of it cold splits it at once. */
static bool discard(uintptr_t start, uintptr_t end, uintptr_t page)
{
    if (start % HUGE_PAGE)
        madvise(pointer(start), page, MADV_COLD);
    if (end % HUGE_PAGE && (start % HUGE_PAGE == 0 || start / HUGE_PAGE != end / HUGE_PAGE))
        madvise(pointer(end - page), page, MADV_COLD);
    return madvise(pointer(start), end - start, MADV_DONTNEED) == 0;
}

static void release_stretch(void *context, const struct stretch *stretch)
{
    struct release *release = context;
    uintptr_t page = release->window.page;
    uintptr_t start = round_up(stretch->start, page), end = round_down(stretch->end, page);

    if (stretch->object_bytes ||
        (stretch->end - stretch->start >= LONG_STRETCH) != release->long_stretches)
        return;
    while (start < end && release->released_bytes < release->wanted_bytes) {
        uint64_t left = release->wanted_bytes - release->released_bytes;
        uintptr_t slice = round_up(clamp(left, 64 * KIB, WINDOW_PAGES * page), page);
        uintptr_t from = most(start, minus(end, slice));
        uint64_t resident = resident_bytes(&release->window, from, end);

        if (resident && discard(from, end, page))
            release->released_bytes += resident;
        end = from;
    }
}

uint64_t blocks_release(uint64_t bytes)
{
    struct release release = {
        .window.page = (uintptr_t)getpagesize(), .wanted_bytes = bytes, .long_stretches = true};

    walk(release_stretch, &release);
    release.long_stretches = false;
    if (release.released_bytes < bytes)
        walk(release_stretch, &release);
    return release.released_bytes;
}

/* Stretches that lie back to back. */
struct run {
    uintptr_t start, end;
    void (*visit)(const struct run *run);
    int advice;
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

    if (run->end - run->start >= HUGE_PAGE)
        madvise(pointer(start), round_down(run->end, page) - start, run->advice);
}

void blocks_set_huge_pages(bool wanted)
{
    walk_runs(
        (struct run){.visit = advise_run, .advice = wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE});
}

static void split_run(const struct run *run)
{
    uintptr_t page = (uintptr_t)getpagesize();
    size_t pages = HUGE_PAGE / page;
    unsigned char resident[HUGE_PAGE / (4 * KIB)];

    for (uintptr_t at = round_down(run->start, HUGE_PAGE); at < run->end; at += HUGE_PAGE) {
        size_t count = 0, last = 0;

        if (pages > sizeof(resident) || mincore(pointer(at), HUGE_PAGE, resident) < 0)
            continue;
        for (size_t i = 0; i < pages; i++) {
            count += resident[i] & 1U;
            last = resident[i] & 1U ? i : last;
        }
        if (count && count < pages)
            madvise(pointer(at + last * page), page, MADV_COLD);
    }
}

void blocks_split_huge_pages(void)
{
    walk_runs((struct run){.visit = split_run});
}
