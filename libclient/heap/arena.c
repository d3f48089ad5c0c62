/* Reserves the address range, hands out frames, and gives memory back to the kernel. */
#include "heap/arena.h"

#include "heap/bits.h"
#include "system/check.h"
#include "system/pages.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* The arena is aligned to this and grows by it. Every usable size of huge page divides it. */
#define CHUNK (2 * MIB)
#define CHUNK_FRAMES ((uint32_t)(CHUNK / GCA_FRAME))
/* Two chunks: with less, a heap of the smallest limit has no room to copy or to find a run. */
#define ARENA_MIN (4 * MIB)
/* Keeps frame numbers, and sums of them, well within 32 bits. */
#define ARENA_MAX (4096 * GIB)
/* A rotating arena wraps around after 2 * used + ROTATION_FRAMES frames, to bound its size. */
#define ROTATION_FRAMES 512

static size_t map_words(uint32_t count)
{
    return count / 64;
}

static size_t table_bytes(uint32_t count)
{
    return count * (GCA_MAP_WORDS * sizeof(uint64_t) + sizeof(struct gca_frame)) +
           2 * map_words(count) * sizeof(uint64_t) + (count + 1) * sizeof(uint32_t);
}

void *gca_map_table(size_t bytes)
{
    void *table = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (table == MAP_FAILED)
        return NULL;
    madvise(table, bytes, MADV_NOHUGEPAGE);
    return table;
}

static bool try_reserve(struct gca_arena *arena, uint64_t bytes)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    uint32_t count = (uint32_t)(bytes / GCA_FRAME);
    char *area = mmap(NULL, bytes + CHUNK, PROT_NONE, flags, -1, 0);

    if (area == MAP_FAILED)
        return false;
    void *tables = gca_map_table(table_bytes(count));
    if (!tables) {
        munmap(area, bytes + CHUNK);
        return false;
    }
    size_t padding = -(uintptr_t)area % CHUNK;
    if (padding)
        munmap(area, padding);
    munmap(area + padding + bytes, CHUNK - padding);

    *arena = (struct gca_arena){.base = area + padding, .bytes = bytes, .count = count};
    arena->maps = tables;
    arena->frames = (struct gca_frame *)(void *)gca_frame_map(arena, count);
    arena->used_map = (uint64_t *)(void *)(arena->frames + count);
    arena->idle_map = arena->used_map + map_words(count);
    arena->order = (uint32_t *)(void *)(arena->idle_map + map_words(count));
    madvise(arena->base, bytes, MADV_NOHUGEPAGE);
    arena->order[count] = GCA_ORDER_NEVER;
    return true;
}

int gca_arena_open(struct gca_arena *arena, uint64_t bytes)
{
    struct rlimit addresses;

    if (getrlimit(RLIMIT_AS, &addresses) == 0)
        bytes = min_u64(bytes, addresses.rlim_cur / 2);
    for (bytes = min_u64(bytes, ARENA_MAX); bytes >= ARENA_MIN; bytes /= 2)
        if (try_reserve(arena, bytes - bytes % CHUNK))
            return 0;
    return -ENOMEM;
}

void gca_arena_close(struct gca_arena *arena)
{
    if (!arena->base)
        return;
    munmap(arena->base, arena->bytes);
    munmap(arena->maps, table_bytes(arena->count));
}

void gca_arena_skip_first(struct gca_arena *arena)
{
    arena->used_map[0] |= 1;
    arena->first_usable = 1;
}

static uint32_t find_run(const struct gca_arena *arena, uint32_t from, uint32_t count)
{
    for (;;) {
        uint32_t first = find_bit(arena->used_map, false, from, arena->count);

        if (count > arena->count - first)
            return GCA_NO_FRAME;
        from = find_bit(arena->used_map, true, first, first + count);
        if (from == first + count)
            return first;
    }
}

/* Prefers idle frames, lowest first. A nursery then reuses the same frames, which stay cached. */
static uint32_t choose_frames(struct gca_arena *arena, uint32_t count)
{
    if (arena->rotating) {
        uint32_t from = arena->rotor < 2 * arena->used + ROTATION_FRAMES ? arena->rotor : 0;
        uint32_t first = find_run(arena, from, count);

        arena->rotor = first == GCA_NO_FRAME ? 0 : first + count;
        if (first != GCA_NO_FRAME)
            return first;
    }
    if (count == 1 && arena->idle)
        return arena->lowest_idle =
                   find_bit(arena->idle_map, true, arena->lowest_idle, arena->frontier);
    arena->lowest_free = find_bit(arena->used_map, false, arena->lowest_free, arena->count);
    return find_run(arena, arena->lowest_free, count);
}

/* It covers at least one chunk, so that a refusal shows here and not in an allocation. */
bool gca_arena_make_executable(struct gca_arena *arena)
{
    uint32_t accessible = (uint32_t)max_u64(arena->accessible, CHUNK_FRAMES);

    if (mprotect(arena->base, accessible * GCA_FRAME, PROT_READ | PROT_WRITE | PROT_EXEC) < 0)
        return false;
    arena->accessible = accessible;
    arena->executable = true;
    return true;
}

/* Makes frames writable only when needed, so strict overcommit charges for no more than that. */
static bool extend_to(struct gca_arena *arena, uint32_t end)
{
    uint32_t accessible = (end + CHUNK_FRAMES - 1) / CHUNK_FRAMES * CHUNK_FRAMES;

    if (accessible > arena->accessible) {
        if (mprotect(gca_frame_start(arena, arena->accessible),
                     (accessible - arena->accessible) * GCA_FRAME,
                     PROT_READ | PROT_WRITE | (arena->executable ? PROT_EXEC : 0)) < 0)
            return false;
        arena->accessible = accessible;
    }
    arena->frontier = (uint32_t)max_u64(arena->frontier, end);
    return true;
}

uint32_t gca_arena_take(struct gca_arena *arena, uint32_t count)
{
    uint32_t first = choose_frames(arena, count), idle = arena->idle;

    if (first == GCA_NO_FRAME || !extend_to(arena, first + count))
        return GCA_NO_FRAME;
    for (uint32_t frame = first; frame < first + count; frame++) {
        flip_bit(arena->used_map, frame);
        if (bit_of(arena->idle_map, frame)) {
            flip_bit(arena->idle_map, frame);
            arena->idle--;
        }
        arena->frames[frame].inner = frame != first;
    }
    arena->frames[first].serial = arena->next_serial++;
    arena->used += count;
    arena->lazy = (uint32_t)sat_sub(arena->lazy, idle - arena->idle);
    arena->regrown = (uint32_t)min_u64(arena->regrown + count - (idle - arena->idle), CHUNK_FRAMES);
    if (idle - arena->idle < count && arena->idle)
        gca_arena_release(arena, arena->ceiling_bytes);
    return first;
}

void gca_arena_set_mapped(struct gca_arena *arena, uint32_t frame, bool mapped)
{
    if (arena->frames[frame].mapped == mapped)
        return;
    if (!mapped)
        memset(gca_frame_map(arena, frame), 0, GCA_MAP_WORDS * sizeof(uint64_t));
    arena->frames[frame].mapped = mapped;
    arena->has_maps = true;
    arena->mapped = mapped ? arena->mapped + 1 : arena->mapped - 1;
}

void gca_arena_free(struct gca_arena *arena, uint32_t first, uint32_t count)
{
    gca_arena_set_mapped(arena, first, false);
    if (arena->poisoning)
        memset(gca_frame_start(arena, first), GCA_POISON_BYTE, count * GCA_FRAME);
    for (uint32_t frame = first; frame < first + count; frame++) {
        flip_bit(arena->used_map, frame);
        flip_bit(arena->idle_map, frame);
        arena->frames[frame] = (struct gca_frame){.written = true};
        arena->order[frame] = GCA_ORDER_NEVER;
    }
    arena->used -= count;
    arena->idle += count;
    arena->lowest_free = (uint32_t)min_u64(arena->lowest_free, first);
    arena->lowest_idle = (uint32_t)min_u64(arena->lowest_idle, first);
}

void gca_arena_clear(struct gca_arena *arena, uint32_t first)
{
    for (uint32_t frame = first; frame < first + gca_frame_span(&arena->frames[first]); frame++)
        if (arena->frames[frame].written)
            memset(gca_frame_start(arena, frame), 0, GCA_FRAME);
}

/*
 * Returns whether the advice covered all of the frames. If pages are larger than a frame, or are
 * locked, some contents may remain.
 */
static bool discard(struct gca_arena *arena, uint32_t first, uint32_t end, int advice)
{
    uint64_t page = (uint64_t)getpagesize();
    uint64_t from = (first * GCA_FRAME + page - 1) / page * page,
             to = end * GCA_FRAME / page * page;

    return from < to && madvise(arena->base + from, to - from, advice) == 0 &&
           to - from == (end - first) * GCA_FRAME;
}

/* A page of maps serves several frames, so this takes in the free frames on either side. */
static void discard_maps(struct gca_arena *arena, uint32_t first, uint32_t end)
{
    uint32_t per_page = (uint32_t)((size_t)getpagesize() / (GCA_MAP_WORDS * sizeof(uint64_t)));

    while (first % per_page && !arena->frames[first - 1].space)
        first--;
    while (end % per_page && end < arena->count && !arena->frames[end].space)
        end++;
    first = (first + per_page - 1) / per_page * per_page;
    end = end / per_page * per_page;
    if (arena->has_maps && first < end)
        madvise(gca_frame_map(arena, first), (end - first) * GCA_MAP_WORDS * sizeof(uint64_t),
                MADV_DONTNEED);
}

void gca_arena_release(struct gca_arena *arena, uint64_t bytes)
{
    uint64_t frames = sat_add(bytes, arena->unbacked_bytes) / GCA_FRAME;
    uint32_t keep = (uint32_t)min_u64(sat_sub(frames, arena->used), arena->idle);

    if (keep == arena->idle)
        return;
    /* khugepaged would refill the holes, so huge pages stay off until the heap grows again. */
    arena->regrown = 0;
    arena->lazy = (uint32_t)sat_sub(arena->lazy, arena->idle - keep);
    if (arena->frontier - arena->used - keep >= CHUNK_FRAMES)
        gca_arena_allow_huge_pages(arena, 0);
    /* Releases runs of idle frames, highest first, skipping empty words of the map. */
    for (uint32_t end = arena->frontier; arena->idle > keep;) {
        while (!bit_of(arena->idle_map, end - 1))
            end -= end % 64 == 0 && arena->idle_map[end / 64 - 1] == 0 ? 64 : 1;

        uint32_t first = end;
        for (; first > 0 && arena->idle > keep && bit_of(arena->idle_map, first - 1); arena->idle--)
            flip_bit(arena->idle_map, --first);
        if (discard(arena, first, end, MADV_DONTNEED))
            for (uint32_t frame = first; frame < end; frame++)
                arena->frames[frame].written = false;
        discard_maps(arena, first, end);
        end = first;
    }
}

void gca_arena_release_lazily(struct gca_arena *arena)
{
    gca_arena_allow_huge_pages(arena, 0);
    for (uint32_t first = 0, end;
         (first = find_bit(arena->idle_map, true, first, arena->frontier)) < arena->frontier;
         first = end) {
        end = find_bit(arena->idle_map, false, first, arena->frontier);
        if (!discard(arena, first, end, MADV_FREE))
            discard(arena, first, end, MADV_DONTNEED);
    }
    arena->lazy = arena->idle;
}

/* Huge pages could make resident every vacant frame that shares a chunk with a resident one. */
static uint64_t huge_page_overhead_bytes(const struct gca_arena *arena)
{
    uint64_t frames = 0;

    _Static_assert(CHUNK_FRAMES == 64, "a chunk's frames fill a word");
    for (size_t word = 0; word < map_words(arena->frontier); word++) {
        uint64_t resident = arena->used_map[word] | arena->idle_map[word];

        frames += resident ? count_bits(~resident) : 0;
    }
    return frames * GCA_FRAME;
}

void gca_arena_allow_huge_pages(struct gca_arena *arena, uint64_t spare_bytes)
{
    bool allowed = spare_bytes && (arena->huge_pages ||
                                   (arena->regrown == CHUNK_FRAMES && gca_huge_pages_are_usable() &&
                                    huge_page_overhead_bytes(arena) <= spare_bytes));

    /* The first chunk never gets a huge page, so that a small heap stays small. */
    if (allowed != arena->huge_pages)
        madvise(arena->base + CHUNK, arena->bytes - CHUNK,
                allowed ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    arena->huge_pages = allowed;
}

void gca_arena_check(const struct gca_arena *arena)
{
    uint32_t used = 0, idle = 0, run_end = 0;

    GCA_CHECK(arena->frontier <= arena->accessible && arena->accessible <= arena->count);
    GCA_CHECK(arena->order[arena->count] == GCA_ORDER_NEVER);
    for (uint32_t index = arena->first_usable; index < arena->frontier; index++) {
        const struct gca_frame *frame = &arena->frames[index];
        bool is_used = bit_of(arena->used_map, index), is_idle = bit_of(arena->idle_map, index);

        GCA_CHECK(!(is_used && is_idle));
        GCA_CHECK(is_used == (frame->space != NULL));
        GCA_CHECK(is_used || index >= arena->lowest_free);
        GCA_CHECK(!is_idle || index >= arena->lowest_idle);
        GCA_CHECK(!is_idle || arena->order[index] == GCA_ORDER_NEVER);
        GCA_CHECK(frame->inner == (index < run_end));
        GCA_CHECK(!frame->inner || frame->space == frame[-1].space);
        GCA_CHECK(!frame->retained && (!frame->mapped || (is_used && !frame->run)));
        if (frame->run)
            run_end = index + frame->run;
        used += is_used;
        idle += is_idle;
    }
    GCA_CHECK(run_end <= arena->frontier);
    GCA_CHECK(used == arena->used && idle == arena->idle);
    GCA_CHECK(arena->lazy <= arena->idle);
    GCA_CHECK(arena->unbacked_bytes <= arena->used * GCA_FRAME);
}
