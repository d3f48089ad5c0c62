/* The features that a program asks of a heap when it makes one. */
#pragma once

#include "heap/arena.h"

/* Not in enum gca_feature: it stands for a struct gca_tagging that is not all zeros. */
#define GCA_TAGGING (UINT64_C(1) << 63)

/* All that the options ask for, GCA_TAGGING included. */
uint64_t gca_features_of(const struct gca_heap_options *options);

/* The name of the lowest feature in a set that is not empty. */
const char *gca_feature_name(uint64_t features);

/* Returns -EINVAL, with a message, for an unknown feature or a tagging that cannot work. */
int gca_features_validate(const struct gca_heap_options *options, const struct gca_arena *arena);
