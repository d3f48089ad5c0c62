/* Arrays that grow on demand. */
#pragma once

#include <stddef.h>

#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items; /* NOLINT(bugprone-macro-parentheses) */                                      \
        size_t capacity;                                                                           \
    }

/* Grows the array to at least `count` items. New items are zeroed. Exits if memory runs out. */
#define ARRAY_ENSURE(array, count)                                                                 \
    ((count) > (array).capacity                                                                    \
         ? (void)((array).items = array_grow((array).items, &(array).capacity, count,              \
                                             sizeof(__typeof__(*(array).items))))                  \
         : (void)0)

void *array_grow(void *items, size_t *capacity, size_t count, size_t item_bytes);
