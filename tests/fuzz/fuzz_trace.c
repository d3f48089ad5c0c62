/* Any bytes must either replay as a trace or be refused with a cause. Likewise for a profile. */
#include "fuzz.h"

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

static void read_as_trace(void *bytes, size_t size)
{
    static struct gca_profile profile;
    FILE *file = fmemopen(bytes, size, "r");
    struct trace_summary summary;

    summary_read(&summary, file, NULL);
    HOLDS(!strpbrk(summary.trace->error, "\n\033"));
    if (!summary.trace->error[0]) {
        struct replay_options options = options_for(size);

        select_regions(&summary, &DEFAULT_SELECTION, &profile);
        rewind(file);
        HOLDS(replay(&summary, file, &options, NULL).outcome != UNREADABLE);
    }
    summary_free(&summary);
    fclose(file);
}

/* The input is tried as it is, and as a block with the right checksum. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct gca_profile profile;
    struct {
        char magic[GCA_TRACE_MAGIC_BYTES];
        uint32_t version, length;
        uint64_t checksum;
    } header = {GCA_TRACE_MAGIC, GCA_TRACE_VERSION, (uint32_t)size,
                gca_trace_checksum(0, data, size)};
    char *bytes = size ? malloc(sizeof(header) + size) : NULL;

    if (!bytes)
        return 0;
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 0);
    memcpy(mempcpy(bytes, &header, sizeof(header)), data, size);
    read_as_trace(bytes, sizeof(header) + size);
    read_as_trace(bytes + sizeof(header), size);
    gca_profile_parse(&profile, bytes + sizeof(header), size);
    HOLDS(profile.site_count <= GCA_PROFILE_REGIONS_MAX);
    free(bytes);
    return 0;
}
