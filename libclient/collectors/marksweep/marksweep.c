/* Creates and destroys the collector, and implements the heap's hooks for typed objects. */
#include "collectors/marksweep/marksweep.h"

#include "advice/advisor.h"
#include "collectors/marksweep/allocate.h"
#include "collectors/marksweep/barrier.h"
#include "collectors/marksweep/collection.h"
#include "collectors/marksweep/thread.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/world.h"

#include <stdlib.h>

static void attach(struct gca_mutator *mutator)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);

    thread->space = &gc->space;
    thread->marker = gc->marking.markers;
    gca_bins_init(&thread->bins, &gc->space.table.classes);
    gca_card_barrier_arm(mutator);
}

static void detach(struct gca_mutator *mutator)
{
    gca_bins_close(&gca_marksweep_thread_of(mutator)->bins);
}

static void close_buffers(struct gca_mutator *mutator)
{
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);

    gca_bins_flush(thread->space, &thread->bins);
    gca_card_barrier_flush(mutator);
}

static unsigned kind_of(const struct gca_layout *layout)
{
    return gca_has_pointers(layout) ? GCA_KIND_NORMAL : GCA_KIND_POINTER_FREE;
}

#define BINS_OFFSET (sizeof(struct gca_mutator) + offsetof(struct gca_marksweep_thread, bins))

/* If a type's size is exactly a size class, the inline allocator can bump through a bin: that
 * class's, or its context's. Other types keep the heap's default buffer. It is always empty here,
 * so they reach allocate(). */
static void adopt_type(struct gca_collector *collector, struct gca_layout *layout)
{
    struct gca_cell_space *space = &gca_marksweep_of(collector)->space;
    uint32_t bytes = layout->type.bytes;

    if (layout->type.element_bytes || bytes > GCA_SMALL_MAX || space->heap->debug.stress)
        return;
    unsigned size_class = gca_class_of(&space->table.classes, bytes);
    if (space->table.classes.bytes[size_class] != bytes)
        return;
    if (space->predicts && space->predictor.highest_context + 1 <
                               min_u64(gca_contexts_afforded(space->heap), GCA_PREDICTOR_CONTEXTS))
        layout->context = ++space->predictor.highest_context;
    layout->type.buffer_offset =
        BINS_OFFSET + (layout->context
                           ? offsetof(struct gca_bins, of_context[layout->context])
                           : offsetof(struct gca_bins, of[kind_of(layout)][size_class]));
}

/* An object goes where the inline allocator would have put it, so that this bin gets refilled. If
 * the type has no such bin, or is mixed, the site decides. */
static struct gca_bin *predicted_bin(struct gca_marksweep_thread *thread,
                                     const struct gca_layout *layout, unsigned size_class,
                                     uint16_t site)
{
    const struct gca_predictor *predictor = &thread->space->predictor;
    unsigned placement = kind_of(layout);

    if (layout->context && !predictor->contexts[layout->context].mixed)
        return &thread->bins.of_context[layout->context];
    if (layout->context || layout->type.buffer_offset < BINS_OFFSET)
        placement = gca_predictor_placement(predictor, placement, site);
    return &thread->bins.of[placement][size_class];
}

static void *make_object(char *cell, uint64_t header)
{
    *gca_header(cell + GCA_WORD) = header;
    return cell + GCA_WORD;
}

static void *allocate(struct gca_mutator *mutator, const struct gca_layout *layout, size_t length,
                      const void *caller)
{
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);
    struct gca_cell_space *space = thread->space;
    uint64_t bytes = gca_object_bytes(&layout->type, length);
    uint64_t header = layout->type.header | length << 32;
    unsigned kind = kind_of(layout);
    struct gca_origin origin = {.context = (uint16_t)layout->context};
    struct gca_bin *bin = NULL;
    char *cell = NULL;

    if (bytes <= GCA_SMALL_MAX) {
        unsigned size_class = gca_class_of(&space->table.classes, bytes);

        bin = &thread->bins.of[kind][size_class];
        if (space->predicts) {
            origin.site =
                gca_predictor_site_of(caller, __builtin_frame_address(0), gca_type_number(header));
            bin = predicted_bin(thread, layout, size_class, origin.site);
        }
        if (!mutator->heap->debug.stress)
            cell = gca_bin_take(space, bin);
    }
    if (cell)
        return make_object(cell, header);

    AT_SAFEPOINT(mutator);
    if ((cell = gca_cell_allocate_from(mutator, bin, kind, bytes, origin)))
        return make_object(cell, header);
    gca_advisor_note_failure(mutator->heap->budget.advisor, bytes);
    return NULL;
}

/* A claimed block's bitmap lacks its newest objects, so any of its cells counts as one. */
static char *object_at(struct gca_collector *collector, const void *address)
{
    struct gca_cell cell = gca_cell_at(&gca_marksweep_of(collector)->space.table, address);

    if (!cell.block || !(cell.block->claimed || bit_of(cell.block->allocated, cell.index)))
        return NULL;
    return cell.start + GCA_WORD;
}

static void report_ambiguous_roots(struct gca_collector *collector,
                                   void (*report)(void *data, char *word), void *data)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);
    struct gca_marker reporter = {&gc->marking, &gc->space.table, .report = report,
                                  .report_data = data};

    if (!gc->roots.precise)
        gca_mark_ambiguous_roots(&reporter, gc->space.heap, &gc->roots.segments, NULL);
}

static bool knows_pointer(struct gca_collector *collector, char *object,
                          const struct gca_field *field, gca_slot *slot, char *target)
{
    return gca_card_barrier_covers(&gca_marksweep_of(collector)->space.cards, object,
                                   field ? (void *)slot : gca_header(object), target);
}

static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    const struct gca_marksweep *gc = (const void *)collector;

    return gca_generations_enough_bytes(&gc->generations);
}

/* `sticky` keeps no times, so its only partial collection is of the new objects. */
static bool request_boundary(struct gca_collector *collector, uint64_t time)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    if (time < gc->space.now && !gc->config.boundary)
        return false;
    gc->generations.requested_boundary = min_u64(time, gc->space.now);
    return true;
}

static void destroy(struct gca_collector *collector)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    gca_segments_close(&gc->roots.segments);
    gca_marking_close(&gc->marking);
    gca_cell_space_close(&gc->space);
    free(gc);
}

static const struct gca_nonmoving_ops nonmoving = {
    .thread_bytes = sizeof(struct gca_marksweep_thread),
    .detach = detach,
    .close_buffers = close_buffers,
    .allocate = allocate,
    .read_weak = gca_card_barrier_log,
    .object_at = object_at,
    .report_ambiguous_roots = report_ambiguous_roots,
};

struct gca_collector *gca_marksweep_create(struct gca_heap *heap, const void *config)
{
    struct gca_marksweep *gc = calloc(1, sizeof(*gc));

    if (!gc)
        return NULL;
    gc->collector = (struct gca_collector){
        .knows_pointer = knows_pointer,
        .min_free_bytes = min_free_bytes,
        .collect = gca_marksweep_collect,
        .destroy = destroy,
        .adopt_type = adopt_type,
        .attach = attach,
        .store =
            heap->types.allows_tracers ? gca_card_barrier_store_traced : gca_card_barrier_store,
        .will_write = gca_card_barrier_will_write,
        .prepare = gca_marksweep_prepare,
        .conclude = gca_marksweep_conclude,
        .nonmoving = &nonmoving,
        .has_hole = gca_cell_request_fits_hole,
        .set_threatening_boundary = request_boundary,
    };
    gc->config = *(const struct gca_marksweep_config *)config;
    if (!gca_cell_space_open(&gc->space, heap, &gc->config, &gc->collector.hole_bytes) ||
        !gca_marking_open(&gc->marking, &gc->space.cards, heap->types.layouts,
                          gc->config.precise) ||
        !gca_segments_open(&gc->roots.segments)) {
        destroy(&gc->collector);
        return NULL;
    }
    gc->marking.tagging = heap->tagging;
    gc->roots.space = &gc->space;
    gc->roots.marker = gc->marking.markers;
    gc->roots.precise = gc->config.precise;
    heap->stacks.scanned |= !gc->config.precise;
    gc->roots.queueing = gc->config.queueing;
    gc->finalizers.recent = &gc->space.table.owner.finalizations;
    gca_generations_init(&gc->generations, &gc->space, &gc->config, clock_ns(CLOCK_MONOTONIC));
    return &gc->collector;
}

uint64_t gca_marksweep_cell_bytes(const struct gca_heap *heap, uint64_t bytes)
{
    const struct gca_classes *classes = &gca_marksweep_of(heap->collector)->space.table.classes;

    return bytes > GCA_SMALL_MAX ? bytes : classes->bytes[gca_class_of(classes, bytes)];
}

bool gca_marksweep_is_incremental(const struct gca_heap *heap)
{
    return gca_marksweep_of(heap->collector)->config.incremental;
}
