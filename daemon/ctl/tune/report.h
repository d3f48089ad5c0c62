/* Prints tune's results, as text or as JSON. */
#pragma once

#include "ctl/tune/trials.h"
#include "recording/profile.h"

struct tune_results {
    const struct trace_summary *summary;
    const struct gca_profile *profile;
    const char *profile_path;
    uint64_t limit_bytes;
    bool limit_given;             /* by --limit */
    const struct trials *ranking; /* sorted, and not empty */
    const struct trials *studies;
};

void report_text(const struct tune_results *results);
void report_json(const struct tune_results *results);
