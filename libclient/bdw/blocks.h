/*
 * Looks at libgc's heap block by block. All of this needs libgc's lock.
 *
 * libgc tells neither how much of its heap is live nor how much is resident, and it takes three
 * collections to unmap fresh garbage. But its free blocks hold no data, so once they are found
 * they can be counted and given back directly, at no cost in mappings.
 */
#pragma once

#include "system/base.h"

#define HUGE_PAGE (2 * MIB)

struct census {
    uint64_t resident_free_bytes;
    uint64_t live_bytes; /* an estimate; only right after a collection */
};

/* False if the blocks found do not add up to libgc's own figures; nothing may be released then. */
bool blocks_census(struct census *census, bool estimate_live);

/* Gives back about this much resident free memory. Returns the resident bytes given back. */
uint64_t blocks_release(uint64_t bytes);

void blocks_set_huge_pages(bool wanted);

/* Frees what libgc has unmapped of huge pages, which the kernel would otherwise go on charging. */
void blocks_split_huge_pages(void);
