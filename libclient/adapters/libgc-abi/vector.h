/*
 * A growable array in a mapping of its own. It never calls malloc, so a collection may use it while
 * a suspended thread holds malloc's lock. The collector does not scan it.
 */
#pragma once

#include "system/base.h"

/* All zeros but for `item_bytes` is an empty vector. Items move when it grows. */
struct vector {
    size_t item_bytes;
    char *items;
    size_t count, mapped_bytes;
};

/* Doubles the mapping. Returns false, and changes nothing, if there is no memory. */
bool vector_grow(struct vector *vector);

/* Gives memory back if there is room for far more than `expected_count` and the present count. */
void vector_trim(struct vector *vector, size_t expected_count);

static inline void *vector_at(const struct vector *vector, size_t position)
{
    return vector->items + position * vector->item_bytes;
}

/* Adds an item with undefined contents. Returns NULL if there is no memory. */
static inline void *vector_push(struct vector *vector)
{
    if ((vector->count + 1) * vector->item_bytes > vector->mapped_bytes && !vector_grow(vector))
        return NULL;
    return vector_at(vector, vector->count++);
}
