/*
 * A belt is a FIFO queue of increments, and an increment is a space. Collection orders rise from
 * belt to belt, and along each belt. So the first increment of the lowest non-empty belt can be
 * collected alone: the barrier has remembered every pointer into it.
 */
#pragma once

#include "collectors/copying/beltway/config.h"
#include "heap/space.h"

/* Over twice the 100 that increments of 1% need. If all are in use, the last ones grow larger. */
#define GCA_INCREMENTS_MAX 256

struct gca_belt {
    struct gca_space *increments[GCA_INCREMENTS_MAX]; /* oldest first */
    unsigned count;
};

struct gca_belts {
    struct gca_belt belt[GCA_BELTS_MAX];
    struct gca_belt unused;
    struct gca_space pool[GCA_INCREMENTS_MAX];
};

void gca_belts_init(struct gca_belts *belts);

/* The increment to add `frames` to: a belt's last, or a new one if that would exceed the limit. */
struct gca_space *gca_belts_tail(struct gca_belts *belts, unsigned belt, uint32_t frames,
                                 uint32_t limit_frames);

/* Moves the first `count` increments of one belt to the end of another. */
void gca_belt_move(struct gca_belt *from, unsigned count, struct gca_belt *to);

/* Drops empty increments, and renumbers the orders of the rest. Not during an evacuation. */
void gca_belts_renumber(struct gca_belts *belts, struct gca_arena *arena);

uint32_t gca_belt_frames(const struct gca_belt *belt);

/* Checks that each increment is on one belt, and that orders rise. Not during a collection. */
void gca_belts_check(const struct gca_belts *belts);
