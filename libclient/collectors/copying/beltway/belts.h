/*
 * Belts: queues of increments, each increment a space. An increment's collection order is its belt
 * and then its place on the belt, so collecting the first increment of the lowest belt that has one
 * never leaves behind a pointer that the barrier passed over.
 */
#pragma once

#include "collectors/copying/beltway/config.h"
#include "heap/heap.h"

/* Twice what increments of 1% come to. With all in use, the last ones grow beyond their size. */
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

/* The last increment of a belt, or a new one if `frames` more would take it past `limit_frames`. */
struct gca_space *gca_belts_back(struct gca_belts *belts, unsigned belt, uint32_t frames,
                                 uint32_t limit_frames);

/* Moves the first `count` increments of one belt to the end of another. */
void gca_belt_move(struct gca_belt *from, unsigned count, struct gca_belt *to);

/* Drops empty increments, and gives the rest their orders. Not during a trace. */
void gca_belts_settle(struct gca_belts *belts, struct gca_arena *arena);

uint32_t gca_belt_frames(const struct gca_belt *belt);
