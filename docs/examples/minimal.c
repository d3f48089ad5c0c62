/*
 * The smallest runtime that follows advice. Its "heap" is a bump allocator over reserved address
 * space, and its "collection" pretends that a fixed amount survives.
 *
 *     cc minimal.c $(pkg-config --cflags --libs gcadvisor)
 */
#include <gcadvisor/advice.h>

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define MIB (UINT64_C(1) << 20)
#define ARENA_BYTES (1024 * MIB)
#define LIVE_BYTES (8 * MIB)
#define BLOCK_BYTES (MIB / 16)

static struct gca_advisor *advisor;
static struct gca_usage usage = {.size = sizeof(usage)};
static char *arena;
static int collections;

static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void collect(void)
{
    uint64_t before = usage.used_bytes, start_ns = now_ns();

    usage.used_bytes = before < LIVE_BYTES ? before : LIVE_BYTES;
    collections++;
    gca_report_collection(advisor, &usage, before, now_ns() - start_ns);
}

/* The slow path of an allocator: called once per block, not once per object. */
static void *allocate_block(void)
{
    struct gca_advice advice = {.size = sizeof(advice)};

    for (;;) {
        switch (gca_ask(advisor, &usage, BLOCK_BYTES, &advice)) {
        case GCA_CONTINUE:
            usage.used_bytes += BLOCK_BYTES;
            if (usage.heap_bytes < usage.used_bytes)
                usage.heap_bytes = usage.used_bytes;
            return arena + usage.used_bytes - BLOCK_BYTES;
        case GCA_OUT_OF_MEMORY:
            return NULL;
        case GCA_COLLECT:
            collect();
            continue;
        case GCA_GROW:
            usage.capacity_bytes = advice.target_bytes;
            break;
        case GCA_RELEASE:
            usage.heap_bytes = (advice.target_bytes + BLOCK_BYTES - 1) / BLOCK_BYTES * BLOCK_BYTES;
            madvise(arena + usage.heap_bytes, ARENA_BYTES - usage.heap_bytes, MADV_DONTNEED);
            break;
        case GCA_UPDATE:
            break;
        }
        gca_update(advisor, &usage);
    }
}

int main(void)
{
    struct gca_options options = {.size = sizeof(options), .limit_bytes = ARENA_BYTES};

    arena = mmap(NULL, ARENA_BYTES, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (arena == MAP_FAILED || gca_register(&options, &advisor) < 0) {
        fprintf(stderr, "minimal: %s\n", arena == MAP_FAILED ? "out of memory" : gca_error());
        return 1;
    }
    for (uint64_t total = 0; total < 2048 * MIB; total += BLOCK_BYTES) {
        void *block = allocate_block();

        if (!block) {
            fputs("minimal: the heap has reached its cap\n", stderr);
            return 1;
        }
        memset(block, 0, BLOCK_BYTES);
    }
    printf("allocated 2 GiB in %d MiB, with %d collections\n", (int)(usage.heap_bytes / MIB),
           collections);
    gca_unregister(advisor);
    return 0;
}
