/* Gets room from the heap's budget, then claims frames for a bin or for a large cell. */
#include "collectors/marksweep/allocate.h"

#include "collectors/marksweep/collection.h"
#include "collectors/marksweep/thread.h"
#include "heap/allocate.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "heap/trigger.h"

#include <string.h>

/* A bin's batch doubles with each refill of a cycle, so it never has much more unused than it has
 * used. A larger batch than this would save little more. */
#define BATCH_FRAMES_MAX 16
/* The unused frames of a batch count as used, so it takes at most 1/DIVISOR of the headroom. */
#define BATCH_DIVISOR 64

struct gca_frame_request {
    unsigned placement, size_class;
};

static bool may_collect(const struct gca_marksweep *gc)
{
    return !gc->host || gc->host->may_collect();
}

/* `request` is NULL for a large cell, which never fits a hole. */
static bool fits_hole(const struct gca_marksweep *gc, const struct gca_frame_request *request)
{
    return request &&
           gca_block_find_recyclable(&gc->space.table, request->placement, request->size_class);
}

bool gca_cell_request_fits_hole(const struct gca_collector *collector)
{
    const struct gca_marksweep *gc = (const void *)collector;

    return fits_hole(gc, gc->request);
}

static bool fits_under_cap(const struct gca_heap *heap, uint64_t bytes)
{
    return heap->arena.used * GCA_FRAME + bytes <= heap->budget.cap_bytes;
}

static bool make_room(struct gca_mutator *mutator, uint64_t bytes,
                      const struct gca_frame_request *request)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);

    if (bytes > heap->budget.cap_bytes)
        return false;
    if (!may_collect(gc))
        return fits_hole(gc, request) || fits_under_cap(heap, bytes);
    if (gc->host && gc->host->postpones_collection && fits_under_cap(heap, bytes) &&
        gc->host->postpones_collection())
        return true;
    gca_marksweep_collect_if_due(mutator, bytes);
    /* The budget's last grant counted holes as free room. If a new frame would pass the cap, the
     * budget must decide again. */
    if (!fits_under_cap(heap, bytes))
        heap->budget.granted_bytes = 0;
    gc->request = request;
    bool granted = gca_make_room(mutator, bytes);
    gc->request = NULL;
    return granted;
}

/* For when the budget has room but the arena has no free addresses. False if it may not collect. */
static bool collect_for_addresses(struct gca_mutator *mutator)
{
    if (!may_collect(gca_marksweep_of(mutator->heap->collector)))
        return false;
    gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
    return true;
}

/* Zeroes only the cell, because the rest of its last frame may have been released. */
static void zero_large(const struct gca_arena *arena, uint32_t frame, uint64_t bytes)
{
    for (bytes += arena->padding; bytes; bytes -= min_u64(bytes, GCA_FRAME), frame++)
        if (arena->frames[frame].written)
            memset(gca_frame_start(arena, frame), 0, min_u64(bytes, GCA_FRAME));
}

static char *allocate_large(struct gca_mutator *mutator, unsigned kind, uint64_t bytes)
{
    struct gca_cell_space *space = gca_marksweep_thread_of(mutator)->space;

    if (!make_room(mutator, gca_large_cell_frames(&space->table, bytes) * GCA_FRAME, NULL))
        return NULL;
    uint32_t frame = gca_cell_space_claim_large(space, kind, bytes);
    if (!frame && collect_for_addresses(mutator))
        frame = gca_cell_space_claim_large(space, kind, bytes);
    if (!frame)
        return NULL;
    if (gca_cell_space_must_zero(space, &space->table.blocks[frame]))
        zero_large(space->table.arena, frame, bytes);
    gca_cell_space_unclaim(space, frame, 1);
    return gca_block_start(&space->table, frame);
}

/* Whether another frame may be claimed without a collection, and without asking the advisor. */
static bool has_granted_frame(const struct gca_marksweep *gc)
{
    const struct gca_heap *heap = gc->space.heap;

    return gca_budget_footprint(heap) + GCA_FRAME <= heap->budget.granted_bytes &&
           fits_under_cap(heap, GCA_FRAME) &&
           !(gca_cards_are_tracked(&gc->space.cards) &&
             gca_generations_nursery_is_full(&gc->generations, GCA_FRAME));
}

/* A host's refill costs system calls besides the lock, so a bin claims
 * several frames at once. Lifetime prediction and incremental marking do their work at each claim.
 */
static void extend_batch(struct gca_marksweep *gc, uint32_t last, unsigned placement,
                         unsigned wanted)
{
    struct gca_cell_space *space = &gc->space;
    unsigned size_class = space->table.blocks[last].size_class;
    uint64_t most =
        min_u64(gca_generations_allowance_bytes(&gc->generations) / BATCH_DIVISOR / GCA_FRAME,
                BATCH_FRAMES_MAX);

    if (!gc->host || space->predicts || gc->config.incremental)
        return;
    for (unsigned count = 1; count < min_u64(wanted, most) && has_granted_frame(gc); count++) {
        uint32_t frame = gca_cell_space_claim(space, placement, size_class);

        if (!frame)
            return;
        gca_bin_add_frame(space, last, frame);
        last = frame;
    }
}

/* `cell` is the first from a newly claimed frame. To sample a later one, this pauses the bin just
 * before it, so that the inline path calls the slow one, which sees the site. */
static void arrange_sample(struct gca_cell_space *space, struct gca_bin *bin, char *cell,
                           struct gca_origin origin)
{
    uint32_t run_cells = (uint32_t)(bin->buffer.limit - cell) / bin->cell_bytes;
    uint32_t chosen =
        gca_predictor_choose(&space->predictor, &space->table.blocks[bin->frame], run_cells);

    if (chosen == 0)
        gca_predictor_sample(&space->predictor, origin, cell);
    else if (chosen < run_cells)
        gca_bin_pause(space, bin, chosen - 1);
}

static char *allocate_small(struct gca_mutator *mutator, struct gca_bin *bin, unsigned kind,
                            uint64_t bytes, struct gca_origin origin)
{
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);
    struct gca_cell_space *space = thread->space;
    unsigned placement = gca_predictor_placement(&space->predictor, kind, origin.site);
    unsigned size_class = gca_class_of(&space->table.classes, bytes);

    if (!gca_bins_provide(&thread->bins, kind, &space->table.classes))
        return NULL;
    if (!bin)
        bin = &gca_bins_of(&thread->bins, kind)[size_class];
    char *cell = gca_bin_take(space, bin);

    if (cell)
        return cell;
    if (gca_bin_resume(space, bin)) {
        gca_predictor_sample(&space->predictor, origin, bin->buffer.cursor);
        return gca_bin_take(space, bin);
    }
    unsigned used_frames = gca_bin_flush(space, bin);
    if (!make_room(mutator, GCA_FRAME, &(struct gca_frame_request){placement, size_class}))
        return NULL;
    uint32_t frame = gca_cell_space_claim(space, placement, size_class);
    if (!frame && collect_for_addresses(mutator))
        frame = gca_cell_space_claim(space, placement, size_class);
    if (!frame)
        return NULL;
    /* A host's callback may have allocated from this bin during a collection above. */
    gca_bin_flush(space, bin);
    gca_bin_set_frame(space, bin, frame);
    extend_batch(gca_marksweep_of(mutator->heap->collector), frame, placement, 2 * used_frames);
    cell = gca_bin_take(space, bin);
    if (space->predicts && kind <= GCA_KIND_POINTER_FREE)
        arrange_sample(space, bin, cell, origin);
    return cell;
}

char *gca_cell_allocate_from(struct gca_mutator *mutator, struct gca_bin *bin, unsigned kind,
                             uint64_t bytes, struct gca_origin origin)
{
    if (may_collect(gca_marksweep_of(mutator->heap->collector)))
        gca_stress_if_asked(mutator);
    return bytes > GCA_SMALL_MAX ? allocate_large(mutator, kind, bytes)
                                 : allocate_small(mutator, bin, kind, bytes, origin);
}

char *gca_cell_allocate(struct gca_mutator *mutator, unsigned kind, uint64_t bytes, uint16_t site)
{
    return gca_cell_allocate_from(mutator, NULL, kind, bytes, (struct gca_origin){site});
}
