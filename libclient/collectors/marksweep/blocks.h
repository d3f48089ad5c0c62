/*
 * The block table: the side table that describes a heap whose objects never move.
 *
 * A frame holds cells of one size and kind, or is part of one large cell. Its block has two bits
 * for each cell:
 *
 *     allocated  unmarked
 *         0         0      a free cell; a run of them is a hole
 *         1         1      a new object, or one that the current collection has not reached yet
 *         1         0      a marked object
 *
 * Marking clears `unmarked`, and only a collection that threatens the object sets it again. In
 * between the mark stays: these are the paper's sticky mark bits.
 *
 * Functions that change the table need the heap's lock.
 */
#pragma once

#include "collectors/marksweep/kinds.h"
#include "collectors/marksweep/size_classes.h"
#include "heap/bits.h"
#include "heap/space.h"
#include "system/list.h"

/* The words in a bitmap that has a bit for each cell of a frame. */
#define GCA_BITMAP_WORDS (GCA_FRAME / GCA_CELL_MIN / 64)

/* A frame's flags. They have an array of their own, small enough to stay in the cache. */
#define GCA_BLOCK_THREATENED 1U   /* it may hold unmarked cells, so the next sweep visits it */
#define GCA_BLOCK_INNER 2U        /* it is part of a large cell, but not the first part */
#define GCA_BLOCK_HAS_POINTERS 4U /* it is in use, and not pointer-free */
#define GCA_BLOCK_PROTECTED 8U    /* the kernel records writes to its pages */
#define GCA_BLOCK_WRITTEN 16U     /* the kernel has reported a write since it was protected */
#define GCA_BLOCK_ACTIVE 32U      /* it was allocated from in the last cycle, and is recyclable */

struct gca_block {
    uint32_t reciprocal; /* ceil(2^32 / cell_bytes); 0 for a large cell */
    uint8_t kind, size_class;
    uint16_t cells;
    uint64_t cell_bytes; /* 0 if the frame is free or inner */
    uint32_t head;       /* for an inner frame, the large cell's first frame; else 0 */
    uint32_t padding;    /* the arena's: the bytes before the first cell */
    uint64_t unmarked[GCA_BITMAP_WORDS];
    uint64_t allocated[GCA_BITMAP_WORDS];
    GCA_LINK(gca_block) link;                /* on a list of recyclable blocks, or on none */
    uint32_t previous_claimed, next_claimed; /* the other frames of a bin's batch; or 0 */
    uint16_t allocated_cells;
    uint16_t withheld_bytes; /* of its bin's run, which gca_bin_pause has cut short */
    /* Whole pages that are not resident: past the last cell, and inside holes. */
    uint16_t released_tail_bytes, released_hole_bytes;
    bool holes_released; /* its holes' pages were released, and no cell has died since */
    bool claimed;        /* a thread allocates from it, so `allocated` lacks the newest cells */
    bool retired;        /* the last sweep found it too full to be recyclable */
    bool zeroed;         /* the frame holds only zeros */
    /* The times of the first and the latest claim, which bound its cards' A values; and the
     * largest of its cards' F values. See cards.h. */
    uint64_t oldest, youngest;
    uint32_t latest_target;
} __attribute__((aligned(64)));

/* What marking needs of a block besides its bitmap, in an array small enough to stay in the cache.
 */
struct gca_cell_format {
    uint32_t reciprocal;
    uint16_t small_bytes; /* cell_bytes; 0 for a large cell */
    bool is_plain;        /* the cells are small, and of a built-in kind */
};

struct gca_block_table {
    char *base; /* the arena's two fixed fields, copied to save a load in every look-up */
    uint64_t bytes;
    struct gca_block *blocks;        /* by frame */
    uint8_t *flags;                  /* by frame */
    struct gca_cell_format *formats; /* by frame; valid for the first frame of a block in use */
    struct gca_arena *arena;
    bool allocates_black; /* new objects start marked, because incremental marking is under way */
    uint32_t claimed_frames;
    uint32_t batched_frames; /* those of them that are not the first of their batch */
    uint64_t *hole_bytes;    /* the heap's count of resident free bytes in recyclable blocks */
    struct gca_classes classes;
    struct gca_kinds *kinds;
    /* Blocks that have holes to allocate from, and that no thread has claimed; by placement index.
     */
    GCA_LIST(gca_block) recyclable[GCA_PLACEMENTS][GCA_CLASSES];
    struct gca_space owner; /* the arena records this as the space of every frame in use */
};

/* A cell that was found by address. If `block` is NULL, there is none and all else is 0. */
struct gca_cell {
    struct gca_block *block;
    uint32_t frame, index;
    char *start;
};

/* The table must be zeroed. Returns false if there is no memory; closing is then still safe. */
bool gca_block_table_open(struct gca_block_table *table, struct gca_arena *arena,
                          uint64_t *hole_bytes);
void gca_block_table_close(struct gca_block_table *table);

/* Each takes frames from the arena and returns the first, or 0 if the arena has no room. */
uint32_t gca_block_create(struct gca_block_table *table, unsigned kind, unsigned size_class);
uint32_t gca_block_create_large(struct gca_block_table *table, unsigned kind, uint64_t bytes);
/* Returns the frames of a block that is neither claimed nor recyclable to the arena. */
void gca_block_destroy(struct gca_block_table *table, uint32_t frame);

/* Makes objects of the free cells with an index below `end`, and returns how many there were. */
uint32_t gca_block_record_allocations(struct gca_block_table *table, uint32_t frame, uint32_t end);

void gca_block_add_recyclable(struct gca_block_table *table, struct gca_block *block,
                              unsigned placement);
/* Does nothing if the block is on no list. */
void gca_block_remove_recyclable(struct gca_block_table *table, struct gca_block *block);
/* Long-lived objects get the blocks reserved for them first, then any of their kind. Or NULL. */
struct gca_block *gca_block_find_recyclable(const struct gca_block_table *table, unsigned placement,
                                            unsigned size_class);

/* Changes the flags of every frame of the block. A flag that is in both sets ends up set. */
void gca_block_change_flags(struct gca_block_table *table, uint32_t frame, unsigned set,
                            unsigned cleared);

/* Invariants: of the block that starts at a frame in use; and of the table, its blocks included. */
void gca_block_check(const struct gca_block_table *table, uint32_t frame);
void gca_block_table_check(const struct gca_block_table *table);

static inline bool gca_block_is_large(const struct gca_block *block)
{
    return !block->reciprocal;
}

static inline struct gca_kind *gca_block_kind(const struct gca_block_table *table,
                                              const struct gca_block *block)
{
    return gca_kinds_find(table->kinds, block->kind);
}

static inline bool gca_block_is_recyclable(const struct gca_block *block)
{
    return block->link.referrer;
}

static inline uint64_t gca_block_hole_bytes(const struct gca_block *block)
{
    return (uint64_t)(block->cells - block->allocated_cells) * block->cell_bytes;
}

/* The words of each bitmap that the block uses. */
static inline uint32_t gca_block_words(const struct gca_block *block)
{
    return (block->cells + 63U) / 64;
}

/* How many frames a large cell takes. */
static inline uint32_t gca_large_cell_frames(const struct gca_block_table *table, uint64_t bytes)
{
    return (uint32_t)((table->arena->padding + bytes + GCA_FRAME - 1) / GCA_FRAME);
}

static inline uint32_t gca_block_span(const struct gca_block_table *table, uint32_t frame)
{
    return gca_frame_span(&table->arena->frames[frame]);
}

/* Where the first cell starts. With GCA_ALIGN_16, that is one word into the frame. */
static inline char *gca_block_start(const struct gca_block_table *table, uint32_t frame)
{
    return table->base + frame * GCA_FRAME + table->blocks[frame].padding;
}

/* (offset % GCA_FRAME - padding) / cell_bytes, without a division. It is 0 for a large cell. */
static inline uint32_t gca_cell_index(const struct gca_block *block, uint64_t offset)
{
    return (uint32_t)(sat_sub(offset % GCA_FRAME, block->padding) * block->reciprocal >> 32);
}

/* Running threads read the bitmaps while the holder of the lock writes them. */
static inline uint64_t gca_bits_read(const uint64_t *word)
{
    return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

static inline void gca_bits_write(uint64_t *word, uint64_t bits)
{
    __atomic_store_n(word, bits, __ATOMIC_RELEASE);
}

static inline uint64_t gca_marked_bits(const struct gca_block *block, uint32_t word)
{
    uint64_t allocated = gca_bits_read(&block->allocated[word]);

    return allocated & ~gca_bits_read(&block->unmarked[word]);
}

static inline bool gca_is_marked(const struct gca_block *block, uint32_t index)
{
    return gca_marked_bits(block, index / 64) & bit_for(index);
}

/* The cell, free or not, that holds an address. Needs no lock for an address inside an object. */
static inline struct gca_cell gca_cell_at(const struct gca_block_table *table, const void *address)
{
    uint64_t offset = (uintptr_t)address - (uintptr_t)table->base;
    uint32_t frame = (uint32_t)(offset >> GCA_FRAME_SHIFT);

    if (offset >= table->bytes)
        return (struct gca_cell){0};
    if (table->blocks[frame].head)
        frame = table->blocks[frame].head;

    struct gca_block *block = &table->blocks[frame];
    uint32_t index = gca_cell_index(block, offset);
    if (index >= block->cells)
        return (struct gca_cell){0};
    return (struct gca_cell){block, frame, index,
                             gca_block_start(table, frame) + index * block->cell_bytes};
}

/* False for a marked object, and also for a free cell or an address outside the heap. */
static inline bool gca_is_unmarked(const struct gca_block_table *table, const void *address)
{
    struct gca_cell cell = gca_cell_at(table, address);

    return cell.block &&
           gca_bits_read(&cell.block->unmarked[cell.index / 64]) & bit_for(cell.index);
}
