/*
 * Looks at libgc's heap block by block. All of this needs libgc's lock.
 *
 * libgc tells neither how much of its heap is live nor how much is resident, and it takes three
 * collections to unmap fresh garbage. But its free blocks hold no data, so once they are found
 * they can be counted and given back directly, at no cost in mappings.
 */
#pragma once

#include "system/base.h"

/* Estimates. The last two are parts of the first. */
struct census {
    uint64_t live_bytes, pointer_bytes, large_bytes;
};

/* Right after a collection. False if the blocks found do not add up to libgc's own figures. */
bool blocks_census(struct census *census);

/* Far slower than the census. False likewise; nothing may be released then. */
bool blocks_count_resident_free(uint64_t *bytes);

/* Gives back about this much resident free memory. Returns the resident bytes given back. */
uint64_t blocks_release(uint64_t bytes);

/* Lets the kernel take all free blocks whenever it needs them. Until it does, using them again
 * costs no page fault. */
void blocks_release_lazily(void);

void blocks_set_huge_pages(bool wanted);

/* Frees what libgc has unmapped of huge pages, which the kernel would otherwise go on charging. */
void blocks_split_huge_pages(void);
