/*
 * A heap's memory: one reserved address range, divided into frames, and the frame table.
 *
 * A frame is in use, idle (free and still resident) or vacant (free and not resident). A frame in
 * use either holds small objects, or is part of a run: the consecutive frames of one large object.
 * New small objects lie back to back, ended by a zero word. A frame of survivors is mapped instead:
 * its map has a bit for each word that an object covers, and the gaps are its holes.
 */
#pragma once

#include "heap/object.h"

/* Frames of 32 KiB: an offset into one fits in 16 bits, and a bit for each word in 64 words. */
#define GCA_FRAME_SHIFT 15
#define GCA_FRAME (UINT64_C(1) << GCA_FRAME_SHIFT)
/* The last word stays unused, so a pointer to an object with no fields is within its frame. */
#define GCA_FRAME_ROOM (GCA_FRAME - GCA_WORD)
/* A larger object gets a run of its own, and never moves. */
#define GCA_SMALL_MAX (GCA_FRAME / 2)
#define GCA_FRAME_WORDS ((uint32_t)(GCA_FRAME / GCA_WORD))
#define GCA_MAP_WORDS (GCA_FRAME / GCA_WORD / 64) /* in a bitmap of a frame's words */
#define GCA_NO_FRAME UINT32_MAX

#define GCA_FOR_EACH_FRAME(frame, arena, list)                                                     \
    for (uint32_t frame = (list); (frame) != GCA_NO_FRAME; (frame) = (arena)->frames[frame].next)

/* The collection order (space.h) of free frames, and of every address outside the arena. */
#define GCA_ORDER_NEVER UINT32_MAX

struct gca_frame {
    struct gca_space *space;    /* NULL if the frame is free */
    struct gca_remset *remsets; /* a copying collector's sets with this frame as their source */
    uint32_t next;              /* in its space's list, which holds only the first frame of a run */
    uint32_t run;               /* the length in frames of the run that starts here, or 0 */
    uint32_t serial;            /* counts the frames that were taken before it; may wrap */
    uint32_t next_with_holes;   /* as in struct gca_space */
    uint16_t live_bytes;        /* that its map covers, or 0 if it was never mapped */
    bool fixed;   /* never evacuated: it holds a large object, pinned objects or a region's */
    bool inner;   /* in a run, and not its first frame */
    bool mapped;  /* otherwise its map is all zeros, except during a collection */
    bool written; /* it may hold nonzero bytes, so it must be cleared before allocation */

    bool retained; /* during a collection: it has its new space, and will not be freed */
};

struct gca_arena {
    char *base;
    uint64_t bytes;
    uint32_t *order; /* each frame's collection order, and a last entry for addresses outside */
    struct gca_frame *frames;
    uint64_t *used_map, *idle_map; /* a bit for each frame */
    uint64_t *maps;                /* a bit for each word */
    uint32_t count, used, idle;    /* numbers of frames */
    uint32_t mapped;               /* the number of such frames */
    uint32_t next_serial;
    uint32_t lazy;                     /* at least this many idle frames have had MADV_FREE */
    uint32_t frontier;                 /* no frame from here on was ever used */
    uint32_t accessible;               /* frames below this are mapped readable and writable */
    uint32_t lowest_free, lowest_idle; /* lower bounds, where searches start */
    uint64_t ceiling_bytes;  /* above this resident size, taking vacant frames releases idle ones */
    uint64_t unbacked_bytes; /* whole pages within frames in use that are not resident */
    uint64_t padding;        /* before a frame's first header: one word with GCA_ALIGN_16, else 0 */
    bool huge_pages, executable;
    bool has_maps;         /* some frame has been mapped */
    uint32_t regrown;      /* vacant frames taken since the last release, up to one chunk */
    uint32_t first_usable; /* 1 after gca_arena_skip_first, else 0 */
    /* For debugging: reuse frames as late as possible, so stale pointers lead to free frames. */
    bool rotating;
    uint32_t rotor; /* where the next search starts, if `rotating` */
    bool poisoning; /* fill freed memory with GCA_POISON_BYTE */
};

/* Maps zeroed memory for a table, which is not resident until touched. NULL on failure. */
void *gca_map_table(size_t bytes);

/* Reserves `bytes` of address space, or as much of that as the process may have. */
int gca_arena_open(struct gca_arena *arena, uint64_t bytes);
void gca_arena_close(struct gca_arena *arena);

/*
 * Keeps frame 0 out of use. Stacks and registers often hold the arena's base address, which a
 * conservative collector would take for a pointer to an object there.
 */
void gca_arena_skip_first(struct gca_arena *arena);

/* Lets code run from every frame, from now on. Returns false if the kernel refuses. */
bool gca_arena_make_executable(struct gca_arena *arena);

/* Takes `count` consecutive frames, not zeroed. Returns the first, or GCA_NO_FRAME. */
uint32_t gca_arena_take(struct gca_arena *arena, uint32_t count);
void gca_arena_free(struct gca_arena *arena, uint32_t first, uint32_t count);

/* Makes the bits in a frame's map count, or clears them. */
void gca_arena_set_mapped(struct gca_arena *arena, uint32_t frame, bool mapped);

/* Zeroes a frame that the caller has taken, or the run that starts there. Needs no lock. */
void gca_arena_clear(struct gca_arena *arena, uint32_t first);

/* Gives idle frames back to the kernel until no more than `bytes` are resident. */
void gca_arena_release(struct gca_arena *arena, uint64_t bytes);

/* Lets the kernel reclaim all idle frames when it needs to (MADV_FREE). They count as resident. */
void gca_arena_release_lazily(struct gca_arena *arena);

/*
 * Turns huge pages on if they would make at most spare_bytes of vacant frames resident, and the
 * heap has grown since its last release. 0 turns them off.
 */
void gca_arena_allow_huge_pages(struct gca_arena *arena, uint64_t spare_bytes);

/* Checks that the frame table, the bitmaps and the counts agree. */
void gca_arena_check(const struct gca_arena *arena);

static inline uint64_t gca_arena_map_bytes(const struct gca_arena *arena)
{
    return arena->mapped * GCA_MAP_WORDS * sizeof(uint64_t);
}

static inline uint64_t gca_arena_resident_bytes(const struct gca_arena *arena)
{
    return (arena->used + arena->idle) * GCA_FRAME - arena->unbacked_bytes;
}

static inline char *gca_frame_start(const struct gca_arena *arena, uint32_t frame)
{
    return arena->base + frame * GCA_FRAME;
}

static inline uint64_t *gca_frame_map(const struct gca_arena *arena, uint32_t frame)
{
    return arena->maps + (size_t)frame * GCA_MAP_WORDS;
}

static inline uint64_t gca_offset_of(const struct gca_arena *arena, const void *address)
{
    return (uintptr_t)address - (uintptr_t)arena->base;
}

static inline uint32_t gca_frame_index(const struct gca_arena *arena, const void *address)
{
    return (uint32_t)(gca_offset_of(arena, address) >> GCA_FRAME_SHIFT);
}

static inline struct gca_frame *gca_frame_of(const struct gca_arena *arena, const void *address)
{
    return &arena->frames[gca_frame_index(arena, address)];
}

/* How many frames a list entry stands for: the length of its run, or 1. */
static inline uint32_t gca_frame_span(const struct gca_frame *frame)
{
    return frame->run ? frame->run : 1;
}

/* Whether a value points into the arena. False for NULL and for immediates. */
static inline bool gca_arena_holds(const struct gca_arena *arena, const void *value)
{
    return gca_offset_of(arena, value) < arena->bytes && (uintptr_t)value % GCA_WORD == 0;
}
