/* Grows a vector by half at a time. */
#include "recording/vector.h"

#include <stdlib.h>
#include <string.h>

bool gca_vector_grow(struct gca_output *output, struct gca_vector *vector, size_t count,
                     size_t item_bytes)
{
    size_t capacity = max_u64(count, vector->capacity + vector->capacity / 2 + 16);
    char *items = reallocarray(vector->items, capacity, item_bytes);

    if (!items) {
        gca_output_fail(output, "out of memory");
        return false;
    }
    memset(items + vector->capacity * item_bytes, 0, (capacity - vector->capacity) * item_bytes);
    vector->items = items;
    vector->capacity = capacity;
    return true;
}
