/* Puts a conservative collector together, and stands between it and heap.h. */
#include "collectors/marksweep/marksweep.h"

#include "collectors/copying/evacuator.h"
#include "collectors/marksweep/state.h"

#include <stdlib.h>
#include <sys/mman.h>

static size_t table_bytes(const struct gca_arena *arena)
{
    return sizeof(struct gca_segments) +
           (arena->count + UINT64_C(1)) *
               (sizeof(struct gca_block) + sizeof(struct gca_card_times) + sizeof(uint64_t) +
                2 * sizeof(uint32_t) + sizeof(uint8_t));
}

static bool map_tables(struct gca_marksweep *gc)
{
    size_t count = gc->arena->count + UINT64_C(1);

    if (!(gc->blocks = gca_map_table(table_bytes(gc->arena))))
        return false;
    gc->segments = (void *)(gc->blocks + count);
    gc->times = (void *)(gc->segments + 1);
    gc->dirty = (void *)(gc->times + count);
    gc->source_order = (void *)(gc->dirty + count);
    gc->zero_order = gc->source_order + count;
    gc->flags = (void *)(gc->zero_order + count);
    return true;
}

static void attach(struct gca_mutator *mutator)
{
    gca_bins_open(mutator);
    gca_barrier_arm(mutator);
    gca_context_open(&gca_allocator_of(mutator)->context);
}

static void park(struct gca_mutator *mutator)
{
    if (!gca_marksweep_of(mutator->heap->collector)->config.precise)
        gca_context_save(&gca_allocator_of(mutator)->context);
}

static void close_buffers(struct gca_mutator *mutator)
{
    gca_bins_close(mutator);
    gca_barrier_flush(mutator);
}

static unsigned kind_of(const struct gca_layout *layout)
{
    return gca_has_pointers(layout) ? 0 : GCA_ATOMIC;
}

/* Other types keep the core's own buffer, which is always empty here. */
static void adopt_type(struct gca_collector *collector, struct gca_layout *layout)
{
    const struct gca_marksweep *gc = gca_marksweep_of(collector);
    uint32_t bytes = layout->type.bytes;

    if (layout->type.element_bytes || bytes > GCA_SMALL_MAX || gc->heap->debug.stress ||
        gc->config.predict)
        return;
    unsigned size_class = gca_class_of(&gc->classes, bytes);
    if (gc->classes.bytes[size_class] == bytes)
        layout->type.buffer_offset =
            sizeof(struct gca_mutator) + offsetof(struct gca_allocator, bins) +
            (kind_of(layout) * GCA_CLASSES + size_class) * sizeof(struct gca_bin);
}

static void *allocate(struct gca_mutator *mutator, const struct gca_layout *layout, size_t length,
                      const void *caller)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    uint64_t bytes = gca_object_bytes(&layout->type, length);
    uint64_t header = layout->type.header | length << 32;
    unsigned kind = kind_of(layout);
    uint32_t site = gc->config.predict ? gca_site_of(caller, __builtin_frame_address(0)) : 0;
    char *cell = NULL;

    if (bytes <= GCA_SMALL_MAX && !mutator->heap->debug.stress) {
        bool lasting = gc->prediction.sites[site].lasting;
        struct gca_bin *lane = gca_allocator_of(mutator)->bins[kind | (lasting ? GCA_LASTING : 0)];

        cell = gca_bin_take(gc, &lane[gca_class_of(&gc->classes, bytes)]);
    }
    if (cell) {
        *gca_header(cell + GCA_WORD) = header;
        return cell + GCA_WORD;
    }
    AT_SAFEPOINT(mutator);
    cell = gca_cell_allocate(mutator, kind, bytes, header, site);
    return cell ? cell + GCA_WORD : NULL;
}

static char *object_at(struct gca_collector *collector, const void *address)
{
    struct gca_cell cell = gca_cell_at(gca_marksweep_of(collector), address);

    if (!cell.block || !(cell.block->claimed || bit_of(cell.block->used, cell.index)))
        return NULL;
    return cell.start + GCA_WORD;
}

static uint64_t reserve_bytes(const struct gca_collector *collector)
{
    (void)collector;
    return 0;
}

static bool has_hole(const struct gca_collector *collector)
{
    const struct gca_marksweep *gc = (const void *)collector;

    return gc->sought && gca_block_on_offer(gc, gc->sought->lane, gc->sought->size_class);
}

static bool reach_back(struct gca_collector *collector, uint64_t time)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    if (time < gc->now && !gc->config.boundary)
        return false;
    gc->boundary = least(time, gc->now);
    return true;
}

static void conclude(struct gca_collector *collector)
{
    gca_crew_dismiss(gca_marksweep_of(collector));
}

static void destroy(struct gca_collector *collector)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    gca_finalizations_free(gc->space.finalizations);
    gca_finalizations_free(gc->old_finalizations);
    gca_watch_close(&gc->watch);
    gca_marking_close(gc);
    if (gc->blocks)
        munmap(gc->blocks, table_bytes(gc->arena));
    free(gc);
}

static const struct gca_nonmoving_ops nonmoving = {
    .thread_bytes = sizeof(struct gca_allocator),
    .park = park,
    .close_buffers = close_buffers,
    .allocate = allocate,
    .read_weak = gca_barrier_read_weak,
    .object_at = object_at,
    .knows_pointer = gca_barrier_knows,
};

struct gca_collector *gca_marksweep_create(struct gca_heap *heap, const void *config)
{
    struct gca_marksweep *gc = calloc(1, sizeof(*gc));

    if (!gc)
        return NULL;
    gc->collector = (struct gca_collector){
        .reserve_bytes = reserve_bytes,
        .enough_bytes = gca_cycle_enough_bytes,
        .collect = gca_cycle_collect,
        .destroy = destroy,
        .adopt_type = adopt_type,
        .attach = attach,
        .store = gca_barrier_store,
        .prepare = gca_cycle_prepare,
        .conclude = conclude,
        .nonmoving = &nonmoving,
        .has_hole = has_hole,
        .reach_back = reach_back,
    };
    gc->heap = heap;
    gc->arena = &heap->arena;
    gc->config = *(const struct gca_marksweep_config *)config;
    gc->now = gc->settled = gca_heap_time(heap);
    gc->boundary = UNLIMITED;
    gc->resumed_ns = clock_ns(CLOCK_MONOTONIC);
    if (!map_tables(gc) || !gca_marking_open(gc)) {
        destroy(&gc->collector);
        return NULL;
    }
    gca_classes_init(&gc->classes);
    gca_arena_skip_first(gc->arena);
    return &gc->collector;
}

void gca_marksweep_host(struct gca_heap *heap, const struct gca_host *host)
{
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);

    gc->host = host;
    gc->config.precise = heap->debug.verify = false;
    if (!gca_uses_barrier(gc))
        return;
    gc->config.dirty = GCA_DIRTY_KERNEL;
    gc->payoff.in_question = gc->payoff.resting =
        !gc->config.incremental && !gc->config.nursery_bytes && !heap->debug.stress;
}
