/* Marks from declared roots, the host's roots, ambiguous roots, uncollectable objects and cards. */
#include "collectors/marksweep/root_marking.h"

#include "collectors/marksweep/card_scan.h"
#include "collectors/marksweep/sweep.h"
#include "heap/roots.h"

static void mark_declared(void *marker, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        gca_mark_pointer(marker, slots[i]);
}

/* Uncollectable objects are always marked, so nothing else would make them gray. */
static void queue_uncollectable(const struct gca_block_table *table, struct gca_mark_queue *queue)
{
    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        /* Those that are also pointer-free need no scan. */
        if (!block->cell_bytes || block->kind != GCA_KIND_UNCOLLECTABLE)
            continue;
        for (uint32_t i = 0; (i = find_bit(block->allocated, true, i, block->cells)) < block->cells;
             i++)
            gca_mark_queue_add(queue, gca_block_start(table, frame) + i * block->cell_bytes);
    }
}

static bool any_keeps_successors(const struct gca_kinds *kinds)
{
    for (size_t i = 0; i < COUNT_OF(kinds->list); i++)
        if (kinds->list[i].keeps_successors)
            return true;
    return false;
}

static void mark_kept_successors(struct gca_marker *marker)
{
    const struct gca_block_table *table = marker->table;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        if (!block->cell_bytes || block->kind & GCA_KIND_POINTER_FREE ||
            !gca_block_kind(table, block)->keeps_successors)
            continue;
        for (uint32_t i = 0; (i = find_bit(block->unmarked, true, i, block->cells)) < block->cells;
             i++) {
            char *cell = gca_block_start(table, frame) + i * block->cell_bytes;

            if ((uintptr_t)*gca_slot_at(cell, 0) & GCA_NOT_A_LINK)
                gca_mark_from_part(marker, cell, cell, cell + block->cell_bytes);
        }
    }
}

void gca_root_marking_scan(struct gca_root_marking *roots, bool threatens_old)
{
    struct gca_heap *heap = roots->space->heap;

    if (roots->host)
        roots->host->mark_roots(roots->marker, threatens_old);
    else
        gca_visit_roots(heap, mark_declared, roots->marker);
    if (!roots->precise)
        gca_mark_ambiguous_roots(roots->marker, heap, &roots->segments, roots->host);
    if (any_keeps_successors(&roots->space->kinds))
        mark_kept_successors(roots->marker);
}

uint64_t gca_root_marking_begin(struct gca_root_marking *roots, uint64_t boundary)
{
    struct gca_cell_space *space = roots->space;
    struct gca_marking *marking = roots->marker->marking;
    uint64_t threatened_bytes = gca_threaten(space, boundary);

    marking->queueing = roots->queueing == GCA_QUEUE_IF_PAGING
                            ? space->heap->budget.paging
                            : roots->queueing == GCA_QUEUE_ALWAYS;
    space->cards.recomputes_targets = space->cards.keeps_times && boundary != GCA_FULL_BOUNDARY;
    if (boundary != GCA_FULL_BOUNDARY)
        gca_card_scan_all(roots->marker, &space->cards, boundary, space->now);
    else if (roots->host)
        queue_uncollectable(&space->table, &marking->queue);
    gca_root_marking_scan(roots, boundary < space->now);
    return threatened_bytes;
}
