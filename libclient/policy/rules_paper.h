/* The `paper` policy: the threshold algorithm of Brecht et al. */
#pragma once

#include "policy/rules.h"

struct gca_paper_state {
    uint64_t resumed_bytes; /* used bytes after the last collection, plus the triggering request */
    /* Bit i of these describes threshold i. */
    uint32_t crossed;  /* the heap has exceeded it at least once */
    uint32_t disarmed; /* the last collection there reclaimed less than S_i, so it is skipped */
};

extern const struct gca_rules gca_paper_rules;
