/*
 * Kinds of cell. A frame holds cells of one kind, which says how they are scanned and reclaimed.
 *
 * The low two bits of a kind are its traits. The four built-in kinds are just those bits. A host
 * may define more kinds (see hosted.h), which also have a number in the higher bits.
 */
#pragma once

#include "system/base.h"

#define GCA_KIND_NORMAL 0U
#define GCA_KIND_POINTER_FREE 1U  /* never scanned; libgc calls it atomic */
#define GCA_KIND_UNCOLLECTABLE 2U /* always marked, until the program frees it */
#define GCA_BUILT_IN_KINDS 4U

/* A placement says which objects may share a frame. It is a kind; or a built-in, collectable kind
 * plus GCA_LONG_LIVED, for objects that are predicted to survive (see predictor.h). */
#define GCA_LONG_LIVED GCA_BUILT_IN_KINDS
#define GCA_BUILT_IN_PLACEMENTS ((GCA_LONG_LIVED | GCA_KIND_POINTER_FREE) + 1)

#define GCA_FIRST_DEFINED_KIND (2 * GCA_BUILT_IN_KINDS)
/* More than any build of libgc allows. */
#define GCA_DEFINED_KINDS_MAX 28U
#define GCA_PLACEMENTS (GCA_BUILT_IN_PLACEMENTS + GCA_DEFINED_KINDS_MAX)

/* As in libgc, a first word with either of these bits tells an object from a cell on a free list.
 */
#define GCA_NOT_A_LINK 3U

struct gca_marker;

/* How a kind is treated. It is all zeros for a built-in kind, until a host sets `disclaim`. */
struct gca_kind {
    /*
     * Marks what a cell points to, with the functions of mark.h. Several markers may call it at
     * once. It returns true if it may have read pointers outside the cell. NULL makes a defined
     * kind pointer-free.
     */
    bool (*scan)(struct gca_marker *marker, const struct gca_kind *kind, char *cell,
                 uint64_t bytes);
    uintptr_t data; /* for `scan` */
    /* If set, an unreachable cell is freed only if this returns 0. It runs with the heap's lock,
     * once the other threads have resumed. */
    int (*disclaim)(void *cell);
    /* What an unreachable cell points to survives that collection, if the cell's first word has a
     * bit of GCA_NOT_A_LINK. */
    bool keeps_successors;
    bool zeroed; /* new cells are zeroed even if they are pointer-free */
    /* `scan` has returned true. No dirty card would show a store outside the cell, so a partial
     * collection scans every marked cell of the kind. */
    bool always_dirty;
};

struct gca_kinds {
    struct gca_kind list[GCA_BUILT_IN_KINDS + GCA_DEFINED_KINDS_MAX];
    unsigned defined; /* how many the host has defined */
};

static inline bool gca_kind_is_defined(unsigned kind)
{
    return kind >= GCA_FIRST_DEFINED_KIND;
}

/* Defined kinds are numbered from 0. */
static inline unsigned gca_kind_number(unsigned kind)
{
    return (kind - GCA_FIRST_DEFINED_KIND) / GCA_BUILT_IN_KINDS;
}

static inline struct gca_kind *gca_kinds_find(struct gca_kinds *kinds, unsigned kind)
{
    return &kinds->list[gca_kind_is_defined(kind) ? GCA_BUILT_IN_KINDS + gca_kind_number(kind)
                                                  : kind];
}

static inline unsigned gca_kind_of_placement(unsigned placement)
{
    return gca_kind_is_defined(placement) ? placement : placement % GCA_BUILT_IN_KINDS;
}

/* A dense index for a placement, below GCA_PLACEMENTS. */
static inline unsigned gca_placement_index(unsigned placement)
{
    return gca_kind_is_defined(placement) ? GCA_BUILT_IN_PLACEMENTS + gca_kind_number(placement)
                                          : placement;
}
