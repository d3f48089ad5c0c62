/*
 * The work lists of marking, which hold gray objects: those that are marked but not yet scanned.
 *
 * Each marker has a mark stack of fixed size. All markers share the mark queue, which takes what
 * overflows a stack. The queue is a bitmap, so it cannot overflow itself, and it hands out objects
 * a frame at a time, in address order. Sending every object through it is the paper's trace
 * queueing, which touches fewer pages when the heap is being paged.
 */
#pragma once

#include "collectors/marksweep/blocks.h"

/* A cell to scan; or, if GCA_ENTRY_REMAINDER is added to `bytes`, an unscanned part of one.
 * GCA_ENTRY_DEFINED is added for a cell of a defined kind. */
struct gca_mark_entry {
    char *start;
    uint64_t bytes;
};
#define GCA_ENTRY_REMAINDER UINT64_C(1)
#define GCA_ENTRY_DEFINED UINT64_C(2)

static inline struct gca_mark_entry gca_mark_entry_of(const struct gca_block *block, char *cell)
{
    return (struct gca_mark_entry){
        cell, block->cell_bytes + (gca_kind_is_defined(block->kind) ? GCA_ENTRY_DEFINED : 0)};
}

/* Half of a stack must hold all the cells of a frame. */
#define GCA_MARK_STACK_ENTRIES 16384

struct gca_mark_stack {
    struct gca_mark_entry *bottom, *top;
};

struct gca_mark_queue {
    const struct gca_block_table *table;
    uint64_t (*gray)[GCA_BITMAP_WORDS]; /* by frame: a bit for each queued cell */
    uint64_t *gray_frames;              /* a bit for each frame with queued cells */
    uint32_t current_frame;             /* the last one taken */
};

/* Returns false if there is no memory. Closing a zeroed queue is safe. */
bool gca_mark_queue_open(struct gca_mark_queue *queue, const struct gca_block_table *table);
void gca_mark_queue_close(struct gca_mark_queue *queue);

/* Several markers may call these two at once. The second moves about half of a full stack. */
void gca_mark_queue_add(struct gca_mark_queue *queue, const char *address);
void gca_mark_queue_spill(struct gca_mark_queue *queue, struct gca_mark_stack *stack);

/* Moves one frame's cells to a stack that is at most half full. False if the queue is empty. */
bool gca_mark_queue_take(struct gca_mark_queue *queue, struct gca_mark_stack *stack);

bool gca_mark_queue_is_empty(const struct gca_mark_queue *queue);

static inline size_t gca_mark_stack_depth(const struct gca_mark_stack *stack)
{
    return (size_t)(stack->top - stack->bottom);
}
