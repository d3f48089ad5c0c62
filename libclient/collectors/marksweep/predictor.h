/*
 * Lifetime prediction by allocation site. The allocator samples one object of a frame that it
 * claims, and the next collection shows whether that object survived.
 *
 * Only the slow path sees a site, so an inline path fills whatever frame its bin has, and the site
 * that refills the bin chooses the frame. A type gets an allocation context, with a bin of its own
 * in each thread, which keeps it apart from types with other lifetimes. If a type's own sites
 * disagree, the context is mixed: its bin stays empty, and the slow path places each object.
 */
#pragma once

#include "collectors/marksweep/blocks.h"

/* Sites are hashed to 11 bits, as in the paper. */
#define GCA_PREDICTOR_SITES 2048U
/* Samples past this many in one cycle are dropped. */
#define GCA_PREDICTOR_SAMPLES 512U
/* The paper identifies a site by the stack pointer modulo this. */
#define GCA_PREDICTOR_STACK_BYTES (2 * KIB)
/* Each context can hold a partly filled frame in each thread, which this bounds at 2 MiB. Context 0
 * stands for none. */
#define GCA_PREDICTOR_CONTEXTS 64U

/* 2^64 divided by the golden ratio, for multiplicative hashing. */
#define GCA_PREDICTOR_HASH UINT64_C(0x9e3779b97f4a7c15)

/* What the predictor is told of an allocation. */
struct gca_origin {
    uint16_t site, context;
};

/* A zeroed predictor expects no site to be long-lived. */
struct gca_predictor {
    struct gca_predictor_site {
        uint8_t sampled, survived;
        bool long_lived;
    } sites[GCA_PREDICTOR_SITES];
    struct gca_predictor_context {
        uint8_t sampled, from_long_lived, from_short_lived; /* by the site of the sample */
        bool mixed;
    } contexts[GCA_PREDICTOR_CONTEXTS];
    struct gca_predictor_sample {
        char *cell;
        struct gca_origin origin;
    } samples[GCA_PREDICTOR_SAMPLES];
    unsigned sample_count, highest_context;
    uint64_t random;
};

/*
 * Chooses which of the next `run_cells` allocations from a newly claimed block to sample, or
 * returns run_cells for none. The choice is random, because a fixed one would fall in step with the
 * program's loops and always see the same site.
 */
uint32_t gca_predictor_choose(struct gca_predictor *predictor, const struct gca_block *block,
                              uint32_t run_cells);

void gca_predictor_sample(struct gca_predictor *predictor, struct gca_origin origin, char *cell);

/* After marking: counts the samples that survived, and revises the predictions. */
void gca_predictor_update(struct gca_predictor *predictor, const struct gca_block_table *table);

/* The caller's address says little in a program that allocates through one wrapper function, so the
 * depth of the stack and the number of the type, if there is one, are part of the site too. */
static inline uint16_t gca_predictor_site_of(const void *caller, const void *stack_frame,
                                             uint64_t type)
{
    uint64_t depth = (uintptr_t)stack_frame % GCA_PREDICTOR_STACK_BYTES;
    uint64_t mixed = (uintptr_t)caller + ((type * GCA_PREDICTOR_STACK_BYTES + depth) << 32);

    return (uint16_t)((mixed * GCA_PREDICTOR_HASH >> 48) % GCA_PREDICTOR_SITES);
}

/* Needs no lock. */
static inline unsigned gca_predictor_placement(const struct gca_predictor *predictor, unsigned kind,
                                               uint16_t site)
{
    bool long_lived = predictor->sites[site].long_lived && kind <= GCA_KIND_POINTER_FREE;

    return kind | (long_lived ? GCA_LONG_LIVED : 0);
}
