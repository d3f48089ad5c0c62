/* A trace that the reader accepts must replay on any collector. */
#include "fuzz.h"
#include "trace_file.h"

#include "collectors/table.h"
#include "ctl/tune/selection.h"
#include "ctl/tune/trials.h"

/* Picks one of the unit tests' collectors or one of the limit studies. */
static struct replay_options options_for(size_t size)
{
    static struct trials trials;

    if (!trials.count) {
        for (size_t i = 0; gca_collector_example(i); i++)
            trials_add(&trials, gca_collector_example(i));
        trials_add_studies(&trials);
    }
    struct replay_options options = trials.list.items[size % trials.count].options;
    options.limit_bytes = MIB;
    return options;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct gca_profile profile;
    FILE *file = open_as_events(data, size, GCA_TRACE_BLOCK_MAX);
    struct trace_summary summary;

    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 0);
    summary_read(&summary, file, NULL);
    if (!summary.trace->error[0]) {
        struct replay_options options = options_for(size);

        select_regions(&summary, &DEFAULT_SELECTION, &profile);
        rewind(file);
        HOLDS(replay(&summary, file, &options, NULL).outcome != UNREADABLE);
    }
    summary_free(&summary);
    fclose(file);
    return 0;
}
