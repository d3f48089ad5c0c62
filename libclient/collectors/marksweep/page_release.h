/*
 * Releases the free pages inside frames that are in use. It is on only in a hosted heap.
 *
 * libgc's blocks are single pages, and our frames are larger. Without this module the libgc
 * replacement would need more memory than libgc for the same objects: for the rest of a large
 * object's last frame, for frames that a few survivors keep in use, and for claimed frames.
 */
#pragma once

#include "collectors/marksweep/blocks.h"
#include "heap/heap.h"

#include <stdatomic.h>

struct gca_page_release {
    struct gca_block_table *table;
    const struct gca_budget *budget;
    bool enabled;
    atomic_bool short_runs;  /* threads make their claimed frames resident only a page at a time */
    atomic_bool lazy_frames; /* the loan covers claimed frames, so threads need not touch them */
    uint32_t cursor;         /* only frames below this one may have holes left to release */
};

/* After a frame was claimed: updates `short_runs` and `lazy_frames`. */
void gca_page_release_note_claim(struct gca_page_release *release);

/* Releases the pages past the last cell of a new block. */
void gca_page_release_tail(struct gca_page_release *release, uint32_t frame);

/* During a sweep: releases a recyclable block's holes, if no thread claimed it in this cycle. */
void gca_page_release_if_unused(struct gca_page_release *release, uint32_t frame, uint64_t now);

/* After a sweep, which may have made holes in any frame. */
void gca_page_release_rewind(struct gca_page_release *release);

/* Releases about `bytes` of the holes in recyclable blocks. */
void gca_page_release_holes(struct gca_page_release *release, uint64_t bytes);
