/*
 * The layout of a heap whose objects never move.
 *
 * A frame holds cells of one size and kind, or is part of one large cell. Its block, in a table on
 * the side, has two bits for each cell: `used`, and `unmarked`. A cell that is used and not
 * unmarked is the paper's marked object. New objects start unmarked, a trace clears the bit, and a
 * full collection first sets it again; so the marks stick in between.
 *
 * A thread claims a whole frame and bumps through its runs of free cells, zeroing each as it gets
 * there: that is all the sweeping there is. The bits catch up when it gives the frame back.
 */
#pragma once

#include "heap/arena.h"
#include "heap/bits.h"

#include <sys/queue.h>

#define GCA_CELL_MIN 16U
#define GCA_CELL_WORDS (GCA_FRAME / GCA_CELL_MIN / 64)
#define GCA_CLASSES 64

#define GCA_CARD (GCA_FRAME / 64)
#define GCA_ALL_CARDS UINT64_MAX

/* A cell's kind is a set of the first two. A lane is a kind, or a collectable one that will last.
 */
#define GCA_ATOMIC 1U        /* holds no pointers */
#define GCA_UNCOLLECTABLE 2U /* is always marked */
#define GCA_LASTING 4U
#define GCA_LANES 6

/* A frame's flags. They have a table of their own, small enough to stay in the cache. */
#define GCA_THREATENED 1U /* it may hold unmarked cells, so the next sweep looks at it */
#define GCA_INNER 2U      /* a later frame of a large cell */
#define GCA_POINTERS 4U   /* in use, and not atomic */
#define GCA_WATCHED 8U    /* the kernel notes writes to it */
#define GCA_WRITTEN 16U   /* and has noted one */
#define GCA_BUSY 32U      /* was allocated from in the last cycle, and has room for more */

struct gca_block {
    uint32_t reciprocal; /* 2^32 / cell_bytes, rounded up; 0 for a large cell */
    uint8_t kind, size_class;
    uint16_t cells;
    uint64_t cell_bytes; /* 0 if the frame is free or inner */
    uint64_t unmarked[GCA_CELL_WORDS];
    uint64_t used[GCA_CELL_WORDS];
    LIST_ENTRY(gca_block) link; /* while its holes are on offer */
    uint32_t head;              /* of an inner frame: the first one */
    uint16_t used_cells;
    /* Not resident: past the last cell, and within holes. */
    uint16_t tail_bytes, released_bytes;
    bool holes_released; /* and no cell has died since */
    bool claimed, retired;
    bool pristine; /* all zeros */
    /* For `boundary`: bounds on its cards' A and F values. */
    uint64_t oldest, youngest, latest_target;
} __attribute__((aligned(64)));

struct gca_classes {
    uint8_t of_words[GCA_SMALL_MAX / GCA_WORD + 1];
    uint16_t bytes[GCA_CLASSES];
};

/* Where a thread takes cells of one lane and class from. */
struct gca_bin {
    struct gca_buffer buffer; /* what is left of the current run */
    void *freed; /* cells that the program has freed, listed through their first word */
    uint32_t cell_bytes;
    uint32_t frame; /* the claimed one, or 0 */
};

/* Every multiple of 16 has a class that is one too. */
void gca_classes_init(struct gca_classes *classes);

static inline unsigned gca_class_of(const struct gca_classes *classes, uint64_t bytes)
{
    return classes->of_words[(bytes + GCA_WORD - 1) / GCA_WORD];
}

static inline uint32_t gca_cell_index(const struct gca_block *block, uint64_t offset)
{
    return (uint32_t)(offset % GCA_FRAME * block->reciprocal >> 32);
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
    uint64_t used = gca_bits_read(&block->used[word]);

    return used & ~gca_bits_read(&block->unmarked[word]);
}

static inline bool gca_is_marked(const struct gca_block *block, uint32_t index)
{
    return gca_marked_bits(block, index / 64) & bit_for(index);
}

static inline uint32_t gca_block_words(const struct gca_block *block)
{
    return (block->cells + 63U) / 64;
}
