/* Splits a target between the generations, and says what V8 must do to keep to it. Pure. */
#pragma once

#include "adapters/node/history.h"

/* In order of cost. */
enum remedy {
    REMEDY_NONE,
    REMEDY_MARK,    /* start a whole collection, as V8 would at its own limit */
    REMEDY_SHRINK,  /* start one that also compacts the old space and shrinks the semi-spaces */
    REMEDY_COLLECT, /* do all of that in one pause, now */
};

struct split {
    unsigned semi_growth_factor; /* 1: the semi-spaces must not grow */
    unsigned old_growth_percent;
    enum remedy remedy;
    bool needs_pause; /* for REMEDY_MARK: the heap would outgrow its room while it is marked */
};

struct split split_target(const struct history *history, const struct gca_target *target,
                          uint64_t max_semi_bytes);

/* The least growth that is worth a whole collection. */
uint64_t split_least_step(const struct history *history);
