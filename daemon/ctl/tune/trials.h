/* The replays that tune makes, and their ranking by cost. */
#pragma once

#include "ctl/tune/replay.h"

struct trial {
    const char *name;
    struct replay_options options;
    struct replay_result result;
    uint64_t cost_ns; /* the time that the collector is estimated to cost the program */
};

struct trials {
    ARRAY(struct trial) list;
    size_t count;
};

/* Adds a trial of one collector. The text must outlive the trials. */
void trials_add(struct trials *trials, const char *collector);

/* Adds the presets of the collector table that have a tune_order, in that order. */
void trials_add_presets(struct trials *trials);

/* Adds the limit studies of Hirzel et al., sections 6.4.1 and 6.4.2. */
void trials_add_studies(struct trials *trials);

/* Replays each trial. Returns false if one disagreed with the trace, or could not read it. */
bool trials_run(struct trials *trials, const struct trace_summary *summary, FILE *file,
                uint64_t limit_bytes);

/* Puts the trials that finished first, from the cheapest to the dearest. */
void trials_sort(struct trials *trials);

void trials_free(struct trials *trials);
