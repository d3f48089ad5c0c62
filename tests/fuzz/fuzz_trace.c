/* Any bytes must either read as a trace or be refused with a cause. Likewise for a profile. This
 * makes no heap, which lets it try far more inputs than fuzz_replay.c. */
#include "fuzz.h"
#include "trace_file.h"

#include "ctl/tune/selection.h"

#include <math.h>

static void check_summary(const struct trace_summary *summary)
{
    double objects = 0;

    for (uint32_t number = 0; number < summary->trace->site_count; number++) {
        const struct site_summary *site = &summary->sites.items[number];

        HOLDS(isfinite(site_floating_ratio(site)) && isfinite(site_lifetime_deviation(site)));
        HOLDS(site_mean_lifetime(site) >= 0 && (double)site->live_objects <= site->objects);
        objects += site->objects;
    }
    HOLDS(objects == (double)summary->objects);
    HOLDS(summary->peak_live_bytes <= summary->allocated_bytes);
}

/* Whatever names the trace holds, the library must accept the profile that is made from it. */
static void check_profile(struct trace_summary *summary)
{
    static struct gca_profile made, parsed;
    char *text;
    size_t bytes;
    FILE *file = open_memstream(&text, &bytes);

    select_regions(summary, &DEFAULT_SELECTION, &made);
    gca_profile_print(&made, file);
    fclose(file);
    HOLDS(!gca_profile_parse(&parsed, text, bytes));
    HOLDS(parsed.site_count == made.site_count && parsed.module_count == made.module_count);
    HOLDS(memcmp(parsed.sites, made.sites, made.site_count * sizeof(*made.sites)) == 0);
    free(text);
}

static FILE *open_copy(const uint8_t *bytes, size_t size)
{
    static ARRAY(char) copy;

    ARRAY_ENSURE(copy, size);
    return fmemopen(memcpy(copy.items, bytes, size), size, "r");
}

/* The first byte says what the rest is: a whole file if it is 0, and otherwise events, which go in
 * blocks of that many bytes. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct gca_profile profile;
    struct trace_summary summary;

    if (size < 2)
        return 0;
    FILE *file =
        data[0] ? open_as_events(data + 1, size - 1, data[0]) : open_copy(data + 1, size - 1);
    summary_read(&summary, file, NULL);
    HOLDS(!strpbrk(summary.trace->error, "\n\033"));
    if (!summary.trace->error[0]) {
        check_summary(&summary);
        check_profile(&summary);
    }
    summary_free(&summary);
    fclose(file);

    if (!data[0]) {
        gca_profile_parse(&profile, (const char *)data + 1, size - 1);
        HOLDS(profile.site_count <= GCA_PROFILE_REGIONS_MAX);
    }
    return 0;
}
