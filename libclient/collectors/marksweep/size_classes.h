/* Size classes: the cell sizes to which requests of up to GCA_SMALL_MAX bytes are rounded up. */
#pragma once

#include "heap/arena.h"

#define GCA_CELL_MIN 16U
/* Up to this size, the classes are a word apart. */
#define GCA_WORD_STEPS_END 128U
/* The length of arrays that are indexed by size class. About 50 classes are in use. */
#define GCA_CLASSES 64

struct gca_classes {
    uint8_t of_words[GCA_SMALL_MAX / GCA_WORD + 1]; /* the class for a request of so many words */
    uint16_t bytes[GCA_CLASSES];                    /* each class's cell size */
};

/* A request for a multiple of 16 bytes gets a cell size that is one too, and so is aligned.
 * `padding` is the part of each frame that cells cannot use. */
void gca_classes_init(struct gca_classes *classes, uint64_t padding);

static inline unsigned gca_class_of(const struct gca_classes *classes, uint64_t bytes)
{
    return classes->of_words[(bytes + GCA_WORD - 1) / GCA_WORD];
}

/* The same without the table, for whole words from GCA_CELL_MIN to GCA_WORD_STEPS_END. */
static inline size_t gca_class_of_short(size_t bytes)
{
    return bytes / GCA_WORD - GCA_CELL_MIN / GCA_WORD;
}
