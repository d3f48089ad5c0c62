/* Allocation patterns for the system tests. */
#include "gc_program.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

struct cell {
    struct cell *next;
    long value;
    char padding[40];
};

#define CELLS_PER_MIB 16384L
#define CHAINS 1024

/* Many short chains, so that a false pointer cannot keep much alive. */
static struct cell *chains[CHAINS];
static long kept_cells;
static enum {
    IDLE,
    CHURNING,
    TRICKLING
} between_commands;

long keep(long mib)
{
    for (long i = 0; i < mib * CELLS_PER_MIB; i++, kept_cells++) {
        struct cell *cell = GC_MALLOC(sizeof(*cell));

        if (!cell)
            return -1;
        *cell = (struct cell){.next = chains[kept_cells % CHAINS], .value = kept_cells};
        chains[kept_cells % CHAINS] = cell;
        GC_END_STUBBORN_CHANGE(cell);
    }
    return kept_cells;
}

long churn(long mib)
{
    for (long i = 0; i < mib * CELLS_PER_MIB; i++)
        require(GC_MALLOC(sizeof(struct cell)), "allocating garbage");
    return mib;
}

long check(long unused)
{
    long count = unused, sum = 0;

    for (size_t i = 0; i < CHAINS; i++)
        for (const struct cell *cell = chains[i]; cell; cell = cell->next, count++)
            sum += cell->value;
    require(count == kept_cells && sum == count * (count - 1) / 2, "finding all the kept data");
    return count;
}

static long drop(long unused)
{
    memset(chains, 0, sizeof(chains));
    return kept_cells = unused;
}

static long reserve(long mib)
{
    return GC_expand_hp((size_t)mib << 20);
}

static long collections(long unused)
{
    return (long)GC_get_gc_no() + unused;
}

static long total_mib(long unused)
{
    return (long)(GC_get_total_bytes() >> 20) + unused;
}

static long keep_churning(long unused)
{
    between_commands = CHURNING;
    return unused;
}

static long keep_trickling(long unused)
{
    between_commands = TRICKLING;
    return unused;
}

/* As runtimes take memory for buffers: bit by bit, among their other work. */
static long malloc_outside(long mib)
{
    static void **last;

    for (long i = 0; i < mib; i++) {
        void **block = malloc(MIB);

        require(block, "malloc");
        memset(block, 1, MIB);
        *block = last;
        last = block;
        churn(1);
    }
    return mib;
}

/* Reads the file that the variable STREAM names, from the disk, while allocating. */
static long stream(long garbage_per_mib)
{
    static char buffer[MIB];
    const char *path = getenv("STREAM");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    long mib = 0;

    require(fd >= 0, "opening STREAM");
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    for (; read(fd, buffer, sizeof(buffer)) > 0; mib++)
        churn(garbage_per_mib);
    close(fd);
    return mib;
}

/* Pointer-free objects of 4 KiB to 4 MiB replace each other; about 35 MiB are live. */
static long mixed_buffers(long count)
{
    static unsigned char *slots[64];
    static size_t sizes[64];
    uint32_t random = 1;

    for (long i = 0; i < count; i++) {
        random = random * 1664525U + 1013904223U;
        size_t slot = random >> 26, unit = (size_t)4096 << (random >> 8) % 10;

        for (size_t at = 0; at < sizes[slot]; at += 4096)
            require(slots[slot][at] == slot + 1, "finding a buffer's contents");
        sizes[slot] = unit + (random >> 4) % unit;
        slots[slot] = GC_MALLOC_ATOMIC(sizes[slot]);
        require(slots[slot], "allocating a buffer");
        memset(slots[slot], (int)slot + 1, sizes[slot]);
    }
    return count;
}

/* Keeps every other block of a fresh stretch of heap, so that no two free ones are neighbours. */
static long checkerboard(long mib)
{
    static void **kept;
    long blocks = mib * 256;

    kept = GC_MALLOC((size_t)blocks * sizeof(void *));
    require(kept, "allocating the index");
    for (long i = 0; i < blocks; i++)
        kept[i] = GC_MALLOC(4000);
    for (long i = 0; i < blocks; i += 2)
        kept[i] = NULL;
    return blocks;
}

static long refill_holes(long mib)
{
    for (long i = 0; i < mib * 256; i++)
        require(GC_MALLOC(4000), "allocating a block");
    return mib;
}

static char *halves[128];

/* Fills huge pages, two objects to each. */
static long fill_huge_pages(long unused)
{
    for (size_t i = 0; i < COUNT_OF(halves); i++) {
        halves[i] = GC_MALLOC_ATOMIC(MIB - 64);
        require(halves[i], "allocating half a huge page");
        madvise(halves[i], MIB, MADV_HUGEPAGE);
    }
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        memset(halves[i], 1, MIB - 64);
    return unused;
}

/* libgc unmaps blocks that stay free for several collections. Returns how many MiB. */
static long drop_halves(long collections)
{
    for (size_t i = 0; i < COUNT_OF(halves); i += 2)
        halves[i] = NULL;
    for (long i = 0; i < collections; i++)
        GC_gcollect();
    return (long)(GC_get_unmapped_bytes() / MIB);
}

static void wait_for_input(void)
{
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};

    while (between_commands && poll(&input, 1, between_commands == TRICKLING ? 20 : 0) <= 0) {
        if (between_commands == CHURNING)
            churn(1);
        for (int i = 0; i < 32; i++)
            require(GC_MALLOC(sizeof(struct cell)), "allocating garbage");
    }
}

int main(int argc, char **argv)
{
    static const struct command commands[] = {
        {"keep", keep},
        {"churn", churn},
        {"check", check},
        {"drop", drop},
        {"reserve", reserve},
        {"collections", collections},
        {"total", total_mib},
        {"keep-churning", keep_churning},
        {"keep-trickling", keep_trickling},
        {"malloc", malloc_outside},
        {"stream", stream},
        {"buffers", mixed_buffers},
        {"checkerboard", checkerboard},
        {"refill", refill_holes},
        {"huge-pages", fill_huge_pages},
        {"drop-halves", drop_halves},
        {"threads", habit_threads},
        {"forks", habit_forks},
        {"callbacks", habit_callbacks},
        {"callback-misses", habit_callback_misses},
        {"divisor", habit_divisor},
        {"max-heap", habit_max_heap},
        {"manual", habit_manual},
        {"incremental", habit_incremental},
        {"files", habit_finalized_files},
        {"coroutine", habit_coroutine},
        {"sleep", habit_sleep},
        {"large", habit_large_object},
        {"guard-page", habit_guard_page},
        {"scatter", habit_scatter},
        {"watched-churn", habit_watched_churn},
        {"close-all", habit_close_all},
        {"allow-threads", habit_allow_threads},
        {"end-main-thread", habit_end_main_thread},
        {0},
    };

    GC_INIT();
    run_commands(commands, argc, argv, wait_for_input);
    return 0;
}
