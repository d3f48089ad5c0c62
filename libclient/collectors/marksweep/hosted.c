/* Configures the collector for a host, and serves the host's requests. */
#include "collectors/marksweep/hosted.h"

#include "collectors/marksweep/collection.h"
#include "collectors/marksweep/thread.h"

void gca_hosted_open(struct gca_hosted *hosted, struct gca_heap *heap, const struct gca_host *host)
{
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);
    struct gca_cell_space *space = &gc->space;

    *hosted = (struct gca_hosted){&space->table, space->predicts, space, gc};
    gc->host = gc->roots.host = host;
    space->untyped = space->release.enabled = true;
    /* These all depend on types or on declared roots. */
    gc->marking.layouts = NULL;
    gc->roots.precise = heap->debug.verify = false;
    /* A host saves the registers itself. */
    heap->stacks.scanned = false;

    /* The default source of dirty cards is the barrier, which a host lacks. */
    if (!gca_cards_use_barrier(&space->cards))
        return;
    space->cards.source = GCA_DIRTY_KERNEL;
    /* A user who gives any of these options wants partial collections, whatever they cost. */
    gc->uses_trial = !gc->config.incremental && !gc->config.nursery_bytes && !heap->debug.stress;
    space->cards.paused = gc->uses_trial;
}

struct gca_bins *gca_hosted_bins(struct gca_mutator *mutator)
{
    return &gca_marksweep_thread_of(mutator)->bins;
}

void gca_hosted_save_context(struct gca_mutator *mutator)
{
    gca_context_save(&mutator->own.context);
}

void gca_hosted_discard_context(struct gca_mutator *mutator)
{
    mutator->own.context.stack_pointer = NULL;
}

struct gca_stack gca_hosted_stack(struct gca_mutator *mutator)
{
    const struct gca_context *context = &mutator->own.context;

    return (struct gca_stack){context->stack_pointer, context->stack_high};
}

void gca_hosted_mark_stack(struct gca_marker *marker, struct gca_mutator *mutator,
                           struct gca_stack stack)
{
    gca_mark_stack(marker, &mutator->own.context, stack);
}

void gca_hosted_list_segments(const struct gca_hosted *hosted)
{
    gca_segments_list(&hosted->collector->roots.segments, hosted->collector->host);
}

unsigned gca_hosted_define_kind(const struct gca_hosted *hosted, struct gca_kind definition)
{
    struct gca_kinds *kinds = &hosted->space->kinds;
    unsigned kind = GCA_FIRST_DEFINED_KIND + kinds->defined * GCA_BUILT_IN_KINDS +
                    (definition.scan ? GCA_KIND_NORMAL : GCA_KIND_POINTER_FREE);

    if (kinds->defined == GCA_DEFINED_KINDS_MAX)
        return 0;
    *gca_kinds_find(kinds, kind) = definition;
    kinds->defined++;
    return kind;
}

void gca_hosted_set_marked(const struct gca_hosted *hosted, struct gca_cell cell, bool marked)
{
    uint64_t *unmarked = &cell.block->unmarked[cell.index / 64], bit = bit_for(cell.index);

    if (!bit_of(cell.block->allocated, cell.index) || cell.block->kind & GCA_KIND_UNCOLLECTABLE)
        return;
    if (marked) {
        if (__atomic_fetch_and(unmarked, ~bit, __ATOMIC_RELAXED) & bit)
            gca_cards_note_unscanned(&hosted->space->cards, cell);
    } else {
        __atomic_fetch_or(unmarked, bit, __ATOMIC_RELAXED);
        gca_block_change_flags(&hosted->space->table, cell.frame, GCA_BLOCK_THREATENED, 0);
    }
    /* A partial collection relies on marked objects having been scanned, and on no others being
     * old. */
    if (!hosted->collector->collecting)
        gca_hosted_request_full(hosted);
}

void gca_hosted_request_full(const struct gca_hosted *hosted)
{
    hosted->collector->generations.requested_boundary = GCA_FULL_BOUNDARY;
}

void gca_hosted_visit_marked(const struct gca_hosted *hosted,
                             void (*visit)(void *cell, size_t bytes, void *data), void *data)
{
    const struct gca_block_table *table = hosted->table;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        for (uint32_t i = 0; i < block->cells; i++)
            if (gca_is_marked(block, i))
                visit(gca_block_start(table, frame) + i * block->cell_bytes, block->cell_bytes,
                      data);
    }
}

void gca_hosted_free_large(const struct gca_hosted *hosted, struct gca_cell cell)
{
    gca_cell_space_free_large(hosted->space, cell.frame);
}

void gca_hosted_release_holes(const struct gca_hosted *hosted)
{
    gca_page_release_holes(&hosted->space->release, UNLIMITED);
}

struct gca_hosted_census gca_hosted_take_census(const struct gca_hosted *hosted,
                                                uint64_t large_cell_bytes)
{
    const struct gca_block_table *table = hosted->table;
    struct gca_hosted_census census = {0};

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];
        uint64_t bytes = block->allocated_cells * block->cell_bytes;

        if (block->kind & GCA_KIND_POINTER_FREE)
            census.pointer_free_bytes += bytes;
        else
            census.pointer_bytes += bytes;
        if (block->released_hole_bytes)
            census.sparse_bytes += bytes;
        if (block->cell_bytes > large_cell_bytes)
            census.large_frame_bytes += gca_block_span(table, frame) * GCA_FRAME;
    }
    return census;
}

unsigned gca_hosted_most_markers(const struct gca_hosted *hosted)
{
    return gca_marksweep_most_markers(hosted->collector);
}

uint64_t gca_hosted_claimed_bytes(const struct gca_hosted *hosted)
{
    return hosted->space->claimed_bytes;
}
