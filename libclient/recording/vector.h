/* Growable arrays for the recorder. If one cannot grow, the trace is abandoned. */
#pragma once

#include "recording/output.h"

/* All zeros is an empty vector. New items are zeroed. */
struct gca_vector {
    void *items;
    size_t count, capacity;
};

#define GCA_ITEMS(type, vector) ((type *)(vector).items)

/* Raises the capacity to at least `count`. On failure, fails `output` and returns false. */
bool gca_vector_grow(struct gca_output *output, struct gca_vector *vector, size_t count,
                     size_t item_bytes);

/* Likewise, and raises the count. */
static inline bool gca_vector_extend(struct gca_output *output, struct gca_vector *vector,
                                     size_t count, size_t item_bytes)
{
    if (count > vector->capacity && !gca_vector_grow(output, vector, count, item_bytes))
        return false;
    vector->count = max_u64(vector->count, count);
    return true;
}
