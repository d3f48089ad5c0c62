/* Wraps a copying collector's operations with the upkeep of its slot log and its workers. */
#include "collectors/copying/copying.h"

#include "collectors/copying/barrier.h"
#include "collectors/copying/drain.h"

#include <stdlib.h>

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct gca_copying *copying = gca_copying_of(collector);

    if (copying->remsets.overflowed)
        depth = GCA_FULL;
    copying->remsets.overflowed = false;

    struct gca_collection_stats stats = copying->own.collect(collector, depth);
    /* Only after a nursery collection is the program likely to need the log again soon. */
    if (!stats.young || stats.full)
        gca_log_release(&copying->log);
    return stats;
}

static void check(const struct gca_collector *collector)
{
    const struct gca_copying *copying = (const void *)collector;

    gca_remsets_check(&copying->remsets);
    if (copying->own.check)
        copying->own.check(collector);
}

static void forked(struct gca_collector *collector)
{
    gca_workers_forget_helpers(&gca_copying_of(collector)->workers);
}

static void destroy(struct gca_collector *collector)
{
    struct gca_copying *copying = gca_copying_of(collector);

    gca_remsets_close(&copying->remsets);
    if (copying->own.destroy)
        copying->own.destroy(collector);
    gca_workers_close(&copying->workers);
    gca_log_close(&copying->log);
    free(copying);
}

void *gca_copying_create(struct gca_heap *heap, size_t bytes,
                         const struct gca_collector *operations)
{
    struct gca_copying *copying = calloc(1, bytes);

    if (!copying)
        return NULL;
    if (!gca_log_open(&copying->log, heap) ||
        !gca_workers_open(&copying->workers, &copying->log, gca_scan_in_parallel)) {
        gca_log_close(&copying->log);
        free(copying);
        return NULL;
    }
    copying->heap = copying->remsets.heap = heap;
    copying->collector = copying->own = *operations;
    copying->collector.collect = collect;
    copying->collector.check = check;
    copying->collector.destroy = destroy;
    copying->collector.forked = forked;
    if (!operations->knows_pointer)
        copying->collector.knows_pointer = gca_copying_knows_pointer;
    if (!operations->store) {
        copying->collector.store = gca_copying_store;
        copying->collector.will_write = gca_copying_will_write;
        copying->collector.attach = gca_copying_attach;
    }
    return copying;
}

void gca_copying_set_hook(struct gca_heap *heap, gca_evacuation_hook *on_evacuated)
{
    if (heap->collector->collect == collect)
        gca_copying_of(heap->collector)->on_evacuated = on_evacuated;
}
