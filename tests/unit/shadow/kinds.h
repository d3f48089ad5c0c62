/* The layout of each kind of object. */
#pragma once

#include "shadow/graph.h"

#define WIDE_WORDS 70 /* too many for a layout's one-word map of pointers */
#define NO_SLOTS SIZE_MAX

/* In words. Those that are not part of a slot hold a pattern. */
static const struct shape {
    size_t fixed, element, first_slot, stride;
    enum encoding encoding;
} shapes[KINDS] = {
    [NODE] = {4, 0, 1, 1, PLAIN},
    [WIDE] = {WIDE_WORDS, 0, 3, 33, PLAIN},
    [VECTOR] = {1, 1, 1, 1, PLAIN},
    [RECORDS] = {2, 2, 1, 2, PLAIN},
    [BYTES] = {1, 1, NO_SLOTS, 1, PLAIN},
    [EMPTY] = {0, 0, NO_SLOTS, 1, PLAIN},
    [CLOSURE] = {5, 0, 1, 1, ALTERNATING},
    [VALUES] = {1, 1, 1, 1, TAGGED},
    [ENTRIES] = {4, 4, 1, 2, ALTERNATING},
    [UNIONS] = {1, 2, 1, 2, UNION},
    [CIPHER] = {1, 1, 1, 1, SWAPPED},
    [PROXY] = {2, 0, 1, 1, PLAIN}, /* the one slot points to its table */
    [EPHEMERON] = {0, 0, NO_SLOTS, 1, PLAIN},
};

static inline bool is_traced(enum kind kind)
{
    return kind >= UNIONS && kind <= PROXY;
}

static inline bool is_in_slot(enum kind kind, size_t word)
{
    const struct shape *shape = &shapes[kind];

    return word >= shape->first_slot &&
           (shape->encoding == UNION || (word - shape->first_slot) % shape->stride == 0);
}

static inline size_t slot_count(enum kind kind, size_t length)
{
    const struct shape *shape = &shapes[kind];
    size_t words = shape->fixed + length * shape->element;

    return (sat_sub(words, shape->first_slot) + shape->stride - 1) / shape->stride;
}

static inline size_t words_in(const struct model *model)
{
    return shapes[model->kind].fixed + model->length * shapes[model->kind].element;
}

/* If so, its first word is part of the pattern. */
static inline bool has_pattern(const struct model *model)
{
    return shapes[model->kind].fixed > 0;
}

/* Looks like a pointer into the heap, so a collector that took it for one would change it. */
static inline uint64_t pattern_at(const struct model *model, size_t word)
{
    return model->shadow->base + (model->pattern + word) * 8 % (256 * KIB);
}
