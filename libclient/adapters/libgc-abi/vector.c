/* Resizes a vector's mapping. */
#include "adapters/libgc-abi/vector.h"

#include "heap/arena.h"

#include <sys/mman.h>

/* A multiple of every page size. Only the pages in use become resident. */
#define MAPPED_MIN (64 * KIB)

static bool resize(struct vector *vector, size_t bytes)
{
    void *items = vector->items ? mremap(vector->items, vector->mapped_bytes, bytes, MREMAP_MAYMOVE)
                                : gca_map_table(bytes);

    if (!items || items == MAP_FAILED)
        return false;
    vector->items = items;
    vector->mapped_bytes = bytes;
    return true;
}

bool vector_grow(struct vector *vector)
{
    return resize(vector, max_u64(2 * vector->mapped_bytes, MAPPED_MIN));
}

/* Room for twice the need remains, so that a count that varies a little costs no page faults. */
void vector_trim(struct vector *vector, size_t expected_count)
{
    size_t kept_bytes = 2 * max_u64(expected_count, vector->count) * vector->item_bytes;
    size_t bytes = vector->mapped_bytes;

    while (bytes / 2 >= max_u64(kept_bytes, MAPPED_MIN))
        bytes /= 2;
    if (bytes < vector->mapped_bytes)
        resize(vector, bytes);
}
