/*
 * Walks libgc's heap block by block. Every function here needs libgc's lock.
 *
 * libgc reports neither how much of its heap is live nor how much is resident, and it takes three
 * collections to unmap fresh garbage. But its free blocks hold no data, so a walk can count them
 * and give their pages back with madvise, which adds no mappings.
 */
#pragma once

#include "system/base.h"

/* pointer_bytes is the live data that may hold pointers, and large_bytes that in large objects. */
struct live_estimate {
    uint64_t live_bytes, pointer_bytes, large_bytes;
};

/* Call right after a collection. Returns false if the walk disagrees with libgc's own figures. */
bool heap_walk_estimate_live(struct live_estimate *estimate);

/* Far slower than the estimate. Returns false likewise, and then nothing may be released. */
bool heap_walk_count_resident_free(uint64_t *bytes);

/* Gives back about this much resident free memory. Returns the resident bytes given back. */
uint64_t heap_walk_release(uint64_t bytes);

/* Lets the kernel take all free blocks whenever it needs them. Until it does, using them again
 * costs no page fault. */
void heap_walk_release_lazily(void);

void heap_walk_set_huge_pages(bool wanted);

/* Frees what libgc has unmapped of huge pages, which the kernel would otherwise go on charging. */
void heap_walk_split_huge_pages(void);
