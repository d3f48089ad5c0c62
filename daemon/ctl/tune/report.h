/* What tune found, as text or as JSON. */
#pragma once

#include "ctl/tune/replay.h"

struct trial {
    const char *name;
    struct replay_order order;
    struct replay_result result;
    uint64_t cost_ns; /* what the ranking goes by */
};

struct findings {
    const struct census *census;
    const struct gca_profile *profile;
    const char *profile_path;
    uint64_t limit_bytes;
    bool limit_given;
    const struct trial *ranking, *studies; /* the best first */
    size_t ranked, studied;
};

void report_text(const struct findings *findings);
void report_json(const struct findings *findings);
