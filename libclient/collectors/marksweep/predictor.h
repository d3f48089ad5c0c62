/*
 * Lifetime prediction by allocation site. The allocator samples the first object in each frame that
 * it claims, and the next collection shows whether that object survived.
 */
#pragma once

#include "collectors/marksweep/blocks.h"

/* Sites are hashed to 11 bits, as in the paper. */
#define GCA_PREDICTOR_SITES 2048U
/* Samples past this many in one cycle are dropped. */
#define GCA_PREDICTOR_SAMPLES 512U
/* The paper identifies a site by the stack pointer modulo this. */
#define GCA_PREDICTOR_STACK_BYTES (2 * KIB)

/* 2^64 divided by the golden ratio, for multiplicative hashing. */
#define GCA_PREDICTOR_HASH UINT64_C(0x9e3779b97f4a7c15)

/* A zeroed predictor expects no site to be long-lived. */
struct gca_predictor {
    struct gca_predictor_site {
        uint8_t sampled, survived;
        bool long_lived;
    } sites[GCA_PREDICTOR_SITES];
    struct gca_predictor_sample {
        char *cell;
        uint32_t site;
    } samples[GCA_PREDICTOR_SAMPLES];
    unsigned sample_count;
};

void gca_predictor_sample(struct gca_predictor *predictor, uint32_t site, char *cell);

/* After marking: counts the samples that survived, and revises their sites' predictions. */
void gca_predictor_update(struct gca_predictor *predictor, const struct gca_block_table *table);

/* The caller's address says little in a program that allocates through one wrapper function, so the
 * depth of the stack is part of the site too. */
static inline uint32_t gca_predictor_site_of(const void *caller, const void *stack_frame)
{
    uint64_t mixed = (uintptr_t)caller + ((uintptr_t)stack_frame % GCA_PREDICTOR_STACK_BYTES << 32);

    return (uint32_t)(mixed * GCA_PREDICTOR_HASH >> 48) % GCA_PREDICTOR_SITES;
}

/* Needs no lock. */
static inline unsigned gca_predictor_placement(const struct gca_predictor *predictor, unsigned kind,
                                               uint32_t site)
{
    bool long_lived = predictor->sites[site].long_lived && kind <= GCA_KIND_POINTER_FREE;

    return kind | (long_lived ? GCA_LONG_LIVED : 0);
}
