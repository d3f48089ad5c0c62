/* Grows an array geometrically. */
#include "ctl/tune/array.h"

#include "system/base.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

void *array_grow(void *items, size_t *capacity, size_t count, size_t item_bytes)
{
    size_t larger = max_u64(count, *capacity + *capacity / 2 + 4);

    if (!(items = reallocarray(items, larger, item_bytes)))
        errx(EXIT_FAILURE, "out of memory");
    memset((char *)items + *capacity * item_bytes, 0, (larger - *capacity) * item_bytes);
    *capacity = larger;
    return items;
}
