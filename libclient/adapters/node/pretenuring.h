/*
 * Keeps pretenuring working on Node 18 and 20. V8 allocates a site's objects straight in the old
 * space once most of them survive, but those versions decide so only while the semi-spaces are at
 * their maximum. Ours seldom are, and a program that builds much data would take up to twice as
 * long. So for the length of a collection, this lowers V8's record of that maximum.
 */
#pragma once

#include "adapters/node/history.h"

/* A zeroed structure does nothing. */
struct pretenuring {
    size_t *maxima[2]; /* SemiSpace::maximum_capacity_ of both spaces; the capacity is before it */
    size_t true_bytes;
    size_t lowered_bytes; /* during this collection; 0 if it is not lowered */
    size_t reached_bytes; /* the last lowered maximum that the capacity grew to */
    bool just_reached;
};

/* Finds the two fields, if this V8 needs it and they hold `max_semi_bytes`. Call it while
 * JavaScript is calling the addon. */
struct pretenuring pretenuring_find(void *napi_env, uint64_t max_semi_bytes);

/* Call before a collection. Returns the growth factor to use in the place of `factor`. */
unsigned pretenuring_begin(struct pretenuring *pretenuring, const struct history *history,
                           unsigned factor);
void pretenuring_end(struct pretenuring *pretenuring);
