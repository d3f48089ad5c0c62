/*
 * The collector's interface for a host (see host.h). A host includes no other header of this
 * folder, and besides the functions below it uses only these parts of the ones that this includes:
 *
 *   kinds.h      all of it
 *   blocks.h     gca_cell_at, gca_is_unmarked, gca_is_marked, gca_block_kind and
 * gca_block_is_large; and a block's `kind`, `size_class` and `cell_bytes`, for reading
 *   size_classes.h  the `of_words` table, for reading; and gca_class_of_short
 *   bins.h       the bins of the calling thread, from which it may allocate inline by advancing
 *                `buffer.cursor` by `cell_bytes` and zeroing the cell; their `freed` lists; and
 * gca_free_list_splice allocate.h   gca_cell_allocate, the slow path mark.h       gca_mark_pointer,
 * gca_mark_ambiguous and gca_mark_drain, inside its callbacks
 *
 * A collection flushes every thread's bins. So the host must not suspend a thread that is in the
 * middle of using one.
 */
#pragma once

#include "collectors/marksweep/allocate.h"
#include "collectors/marksweep/bins.h"
#include "collectors/marksweep/host.h"
#include "collectors/marksweep/mark.h"
#include "collectors/marksweep/predictor.h"

/* The host's handle. It is constant once gca_hosted_open has filled it in. */
struct gca_hosted {
    const struct gca_block_table *table;
    bool predicts;
    struct gca_cell_space *space; /* opaque to the host, like `collector` */
    struct gca_marksweep *collector;
};

/* What the block table holds, by the categories that a model of libgc's heap needs. */
struct gca_hosted_census {
    uint64_t pointer_bytes, pointer_free_bytes; /* of all objects */
    uint64_t sparse_bytes;      /* of the objects in frames whose holes have been released */
    uint64_t large_frame_bytes; /* of the frames whose cells are above the caller's size */
};

/* Makes a new `sticky` or `boundary` heap untyped. No thread may have attached to it yet. */
void gca_hosted_open(struct gca_hosted *hosted, struct gca_heap *heap, const struct gca_host *host);

/* Threads. These need no lock. A host that calls gca_blocking_begin must first spill the registers
 * in a frame that lasts until gca_blocking_end, because only the stack pointer is saved. */

struct gca_bins *gca_hosted_bins(struct gca_mutator *mutator);
/* Records the calling thread's stack and registers before it is suspended. Async-signal-safe. */
void gca_hosted_save_context(struct gca_mutator *mutator);
/* Leaves out of the roots a thread that could not be suspended. */
void gca_hosted_discard_context(struct gca_mutator *mutator);
/* The saved stack pointer, or NULL if it was discarded, and the bottom of the thread's own stack.
 */
struct gca_stack gca_hosted_stack(struct gca_mutator *mutator);
/* Marks from a thread's saved registers and from `stack`, inside the host's `mark_roots`. */
void gca_hosted_mark_stack(struct gca_marker *marker, struct gca_mutator *mutator,
                           struct gca_stack stack);

/* These need the heap's lock. */

/*
 * Lists the static and thread-local data for the coming collection. The host must call it before it
 * suspends any thread, and hold the loader's lock from then until all are suspended. Otherwise a
 * running thread might take that lock, and then wait for a suspended one.
 */
void gca_hosted_list_segments(const struct gca_hosted *hosted);
/* Returns the new kind, or 0 if there are too many. */
unsigned gca_hosted_define_kind(const struct gca_hosted *hosted, struct gca_kind definition);
/* Sets or clears the mark of an object, without scanning it. */
void gca_hosted_set_marked(const struct gca_hosted *hosted, struct gca_cell cell, bool marked);
void gca_hosted_visit_marked(const struct gca_hosted *hosted,
                             void (*visit)(void *cell, size_t bytes, void *data), void *data);
/* Outside a collection: makes the next one a full one. */
void gca_hosted_request_full(const struct gca_hosted *hosted);
void gca_hosted_free_large(const struct gca_hosted *hosted, struct gca_cell cell);
/* Releases the free pages inside frames, unless the heap's loan covers them. */
void gca_hosted_release_holes(const struct gca_hosted *hosted);
struct gca_hosted_census gca_hosted_take_census(const struct gca_hosted *hosted,
                                                uint64_t large_cell_bytes);

/* The rest need no lock. */

/* The number of threads that would mark a large heap, the collecting one included. */
unsigned gca_hosted_most_markers(const struct gca_hosted *hosted);

/* The free bytes in the frames that threads have claimed since the last collection. */
uint64_t gca_hosted_claimed_bytes(const struct gca_hosted *hosted);

/* Whether an address lies in a frame that has ever been used. */
static inline bool gca_hosted_contains(const struct gca_hosted *hosted, const void *address)
{
    const struct gca_arena *arena = hosted->table->arena;
    uint64_t frame = gca_offset_of(arena, address) >> GCA_FRAME_SHIFT;

    return frame >= arena->first_usable &&
           frame < __atomic_load_n(&arena->frontier, __ATOMIC_RELAXED);
}

/* One frame for each bin in use. */
static inline uint32_t gca_hosted_open_frames(const struct gca_hosted *hosted)
{
    return hosted->table->claimed_frames - hosted->table->batched_frames;
}

static inline const struct gca_classes *gca_hosted_classes(const struct gca_hosted *hosted)
{
    return &hosted->table->classes;
}

/* The allocation site, for gca_cell_allocate. */
static inline uint16_t gca_hosted_site(const struct gca_hosted *hosted, const void *caller,
                                       const void *stack_frame)
{
    return hosted->predicts ? gca_predictor_site_of(caller, stack_frame, 0) : 0;
}

/* A cell from a frame that the calling thread has claimed already, or NULL. */
static inline char *gca_hosted_take(const struct gca_hosted *hosted, struct gca_bins *bins,
                                    unsigned kind, unsigned size_class)
{
    struct gca_bin *row = gca_bins_of(bins, kind);

    return row ? gca_bin_take(hosted->space, &row[size_class]) : NULL;
}

/*
 * Whether a small cell that the program frees may go on a bin's `freed` list. A collectable one may
 * not if it is marked, because its next object would count as old from birth; nor during
 * incremental marking, when it may be on the mark stack. Such cells are left for a full collection.
 * As in libgc, freeing a cell twice is undefined.
 */
static inline bool gca_hosted_may_reuse(const struct gca_hosted *hosted, struct gca_cell cell)
{
    return cell.block->kind & GCA_KIND_UNCOLLECTABLE ||
           !(hosted->table->allocates_black || gca_is_marked(cell.block, cell.index));
}
