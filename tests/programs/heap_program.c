/* A runtime on gcadvisor/heap.h that follows advice while it waits for commands. */
#include "commands.h"

#include <gcadvisor/heap.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#define LISTS 1024
#define OWNERS 48
#define NODE_BYTES 128
#define CELLS_PER_MIB (MIB / 64)

struct cell {
    struct cell *next;
    uint64_t numbers[6];
};

static struct gca_heap *heap;
static struct gca_thread *thread;
static const struct gca_type *cell_type;
static struct cell *lists[LISTS]; /* a mebibyte each */
static long live;

static bool refill(long list)
{
    lists[list] = NULL;
    for (uint64_t i = 0; i < CELLS_PER_MIB; i++) {
        struct cell *cell = gca_allocate(thread, cell_type);

        if (!cell)
            return false;
        cell->numbers[0] = i;
        gca_store(thread, cell, &cell->next, lists[list]);
        lists[list] = cell;
    }
    return true;
}

/* Returns the mebibytes that are live afterwards. */
static long set_live(long mib)
{
    require(mib <= LISTS, "a size that fits");
    while (live > mib)
        lists[--live] = NULL;
    while (live < mib && refill(live))
        live++;
    return live;
}

/* Replaces this many mebibytes of the live data, oldest first. */
static long renew(long mib)
{
    static long next;

    for (long done = 0; done < mib; done++)
        require(live > 0 && refill(next++ % live), "memory");
    return mib;
}

static long check(long unused)
{
    (void)unused;
    for (long list = 0; list < live; list++) {
        const struct cell *cell = lists[list];

        for (uint64_t i = CELLS_PER_MIB; i--; cell = cell->next)
            require(cell && cell->numbers[0] == i, "whole lists");
    }
    return live;
}

/* Returns whether the collection was a full one. */
static long collect(long full)
{
    struct gca_heap_statistics before = {sizeof(before)}, after = before;

    gca_heap_read_statistics(heap, &before);
    gca_collect(thread, full ? GCA_FULL : GCA_PARTIAL);
    gca_heap_read_statistics(heap, &after);
    return after.full_collections > before.full_collections;
}

/* Counts major faults here, since advice may cause other collections between commands. */
static long collect_and_count_faults(long unused)
{
    struct rusage before, after;

    getrusage(RUSAGE_SELF, &before);
    gca_collect(thread, GCA_FULL);
    getrusage(RUSAGE_SELF, &after);
    return after.ru_majflt - before.ru_majflt + unused;
}

static long copied_mib(long unused)
{
    struct gca_heap_statistics statistics = {sizeof(statistics)};

    gca_heap_read_statistics(heap, &statistics);
    return (long)(statistics.copied_bytes / MIB) + unused;
}

static long use_small_pages(long unused)
{
    return prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) + unused;
}

/*
 * Clearing the accessed bits does not flush the TLB, and the CPU does not set the bit again for a
 * page that is still in it. Unmapping many pages forces a full flush.
 */
static long flush_tlb(long unused)
{
    void *pages =
        mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

    return munmap(pages, MIB) + unused;
}

/* Builds a tree of small objects in random address order, so that marking jumps between pages. */
static long build_scattered_tree(long mib)
{
    struct gca_type_description description = {sizeof(description), "knot", NODE_BYTES - 8,
                                               (const struct gca_field[]){{0}, {8}}, 2};
    size_t count = (size_t)mib * MIB / NODE_BYTES;
    void ***nodes = calloc(count, sizeof(*nodes));
    static void **root;
    const struct gca_type *type;
    uint64_t random = 1;

    require(nodes && gca_define_type(heap, &description, &type) == 0 &&
                gca_add_roots(heap, nodes, count) == 0,
            "preparing");
    for (size_t i = 0; i < count; i++) {
        void **node = gca_allocate(thread, type);

        require(node, "memory");
        random = random * UINT64_C(6364136223846793005) + 1;
        size_t place = (random >> 33) % (i + 1);
        nodes[i] = nodes[place];
        nodes[place] = node;
    }
    for (size_t i = 1; i < count; i++)
        gca_store(thread, nodes[(i - 1) / 2], &nodes[(i - 1) / 2][i % 2], nodes[i]);
    root = nodes[0];
    gca_remove_roots(heap, nodes);
    free(nodes);
    return gca_add_roots(heap, &root, 1) == 0 ? mib : -1;
}

/* Makes a cell point to a type that its field does not declare. */
static long store_wrong_type(long list)
{
    void *other = gca_allocate_ephemeron(thread, NULL, NULL);

    gca_store(thread, lists[list], &lists[list]->next, other);
    return list;
}

static void unmap_buffer(struct gca_thread *finalizing, void *owner, void *buffer)
{
    (void)owner;
    munmap(buffer, MIB);
    gca_note_external(finalizing, -(int64_t)MIB);
}

/* Makes this many cells that each own a resident mebibyte. The last OWNERS of them are live. */
static long own_buffers(long mib)
{
    static struct cell *owners[OWNERS];

    require(gca_add_roots(heap, owners, OWNERS) == 0, gca_error());
    for (long i = 0; i < mib; i++) {
        struct cell *owner = owners[i % OWNERS] = gca_allocate(thread, cell_type);
        void *buffer = mmap(NULL, MIB, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

        require(owner && buffer != MAP_FAILED &&
                    gca_add_finalizer(thread, owner, unmap_buffer, buffer) == 0,
                "memory");
        gca_note_external(thread, MIB);
        gca_run_finalizers(thread);
    }
    return mib;
}

static void follow_advice(void)
{
    struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {gca_heap_urgent_fd(heap), POLLIN, 0}};

    while (poll(sources, 2, -1) > 0 && !sources[0].revents)
        gca_follow_advice(thread);
}

int main(int argc, char **argv)
{
    static const struct command commands[] = {{"live", set_live},
                                              {"renew", renew},
                                              {"check", check},
                                              {"collect", collect},
                                              {"collect-faults", collect_and_count_faults},
                                              {"small-pages", use_small_pages},
                                              {"flush-tlb", flush_tlb},
                                              {"copied", copied_mib},
                                              {"tangle", build_scattered_tree},
                                              {"misstore", store_wrong_type},
                                              {"own", own_buffers},
                                              {0}};
    struct gca_type_description cell = {sizeof(cell), "cell", sizeof(struct cell),
                                        &(struct gca_field){0, "next", "cell"}, 1};

    require(gca_heap_create(NULL, &heap) == 0 && gca_attach(heap, &thread) == 0 &&
                gca_define_type(heap, &cell, &cell_type) == 0 &&
                gca_add_roots(heap, lists, LISTS) == 0,
            gca_error());
    run_commands(commands, argc, argv, follow_advice);
    gca_heap_destroy(heap);
    return 0;
}
