/*
 * A heap's memory: one reserved stretch of addresses, cut into frames. A frame is in use, idle
 * (free and resident) or vacant. It holds small objects back to back, ended by a zero word, or is
 * part of the run that one large object fills.
 */
#pragma once

#include "heap/object.h"

#define GCA_FRAME_SHIFT 15
#define GCA_FRAME (UINT64_C(1) << GCA_FRAME_SHIFT)
/* The last word stays free, so an object with no fields still points into its own frame. */
#define GCA_FRAME_ROOM (GCA_FRAME - GCA_WORD)
#define GCA_SMALL_MAX (GCA_FRAME / 2)
#define GCA_NO_FRAME UINT32_MAX

#define GCA_FOR_EACH_FRAME(frame, arena, list)                                                     \
    for (uint32_t frame = (list); (frame) != GCA_NO_FRAME; (frame) = (arena)->frames[frame].next)

/* The collection order of a frame that is never collected: a free one, or all that is outside. */
#define GCA_ORDER_NEVER UINT32_MAX

struct gca_frame {
    struct gca_space *space;    /* NULL if it is free */
    struct gca_remset *remsets; /* those with this frame as their source */
    uint32_t next;              /* in its space; a run is listed by its first frame */
    uint32_t run;               /* frames of the large object that starts here, or 0 */
    uint16_t kept_bytes;        /* live when it last survived in place; 0 if it never did */
    uint8_t parity;             /* of the live objects' headers, until a collection marks them */
    bool fixed;   /* not copied from: it holds a large object, pinned ones or a region's */
    bool inner;   /* a later frame of a run */
    bool written; /* it may hold something else than zeros */

    /* During a collection. */
    bool kept;     /* an object survives in place */
    bool deserted; /* and others may have been copied out */
    uint16_t marked_bytes;
    uint16_t gray_from; /* the offset of the first gray object; 0 if there is none */
    uint32_t next_gray;
};

struct gca_arena {
    char *base;
    uint64_t bytes;
    uint32_t *order; /* by frame, and one more entry for all that is outside */
    struct gca_frame *frames;
    uint64_t *used_map, *idle_map;
    uint32_t count, used, idle;
    uint32_t lazy;                     /* at least so many idle ones were given up with MADV_FREE */
    uint32_t frontier;                 /* no frame from here on was ever used */
    uint32_t accessible;               /* frames that may be touched */
    uint32_t lowest_free, lowest_idle; /* there is none below */
    uint64_t ceiling_bytes;            /* past this, taking a vacant frame releases idle ones */
    uint64_t unbacked_bytes;           /* whole pages within frames in use that are not resident */
    bool huge_pages;
    uint32_t regrown; /* vacant frames taken since the last release */
    /* Reuses frames as late as it can, so that a stale pointer finds nothing for long. */
    bool rotating;
    uint32_t rotor;
    bool poisoning;
};

/* Zeroed memory for a table, which costs nothing until it is touched; or NULL. */
void *gca_map_table(size_t bytes);

/* Reserves `bytes`, or as much of that as the process may have. */
int gca_arena_open(struct gca_arena *arena, uint64_t bytes);
void gca_arena_close(struct gca_arena *arena);

/* Never hands out the first frame, whose address lies in many a stack and register. */
void gca_arena_skip_first(struct gca_arena *arena);

/* Frames in a row, or GCA_NO_FRAME. */
uint32_t gca_arena_take(struct gca_arena *arena, uint32_t count);
void gca_arena_free(struct gca_arena *arena, uint32_t first, uint32_t count);

/* Zeroes a frame that the caller has taken, or the run that starts there. Needs no lock. */
void gca_arena_clear(struct gca_arena *arena, uint32_t first);

/* Gives idle frames back to the kernel until no more than `bytes` are resident. */
void gca_arena_release(struct gca_arena *arena, uint64_t bytes);

/* Lets the kernel take all idle frames whenever it needs them. They count as resident. */
void gca_arena_release_lazily(struct gca_arena *arena);

/* Huge pages may make this much of the vacant frames resident; with 0, there are none. */
void gca_arena_allow_huge_pages(struct gca_arena *arena, uint64_t spare_bytes);

static inline uint64_t gca_arena_resident_bytes(const struct gca_arena *arena)
{
    return (arena->used + arena->idle) * GCA_FRAME - arena->unbacked_bytes;
}

static inline char *gca_frame_start(const struct gca_arena *arena, uint32_t frame)
{
    return arena->base + frame * GCA_FRAME;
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

static inline uint32_t gca_frame_span(const struct gca_frame *frame)
{
    return frame->run ? frame->run : 1;
}

/* False for NULL, an immediate, or an address elsewhere. */
static inline bool gca_arena_holds(const struct gca_arena *arena, const void *value)
{
    return gca_offset_of(arena, value) < arena->bytes && (uintptr_t)value % GCA_WORD == 0;
}
