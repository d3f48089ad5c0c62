/* Applies the selection rule to a summary, and builds the profile. */
#include "ctl/tune/selection.h"

#include "heap/arena.h"

static bool qualifies(const struct trace_summary *summary, const struct selection *selection,
                      uint32_t number)
{
    const struct site_summary *site = &summary->sites.items[number];
    double mean = site_mean_lifetime(site);

    /* A region for a site that allocates less than a frame would waste memory, and would slow down
     * every allocation of its type. */
    return !site->region && site->bytes >= GCA_FRAME &&
           !summary->trace->sites.items[number].requested_region &&
           site_floating_ratio(site) < selection->floating &&
           mean > selection->lifetime * (double)summary->peak_live_bytes &&
           site_lifetime_deviation(site) < selection->deviation * mean;
}

static void add_module(struct gca_profile *profile, const struct trace *trace, uint64_t identity)
{
    for (size_t i = 0; i < profile->module_count; i++)
        if (profile->modules[i].identity == identity)
            return;
    for (uint32_t i = 0; i < trace->module_count; i++)
        if (trace->modules.items[i].identity == identity) {
            profile->modules[profile->module_count++] = trace->modules.items[i];
            return;
        }
}

void select_regions(struct trace_summary *summary, const struct selection *selection,
                    struct gca_profile *profile)
{
    const struct trace *trace = summary->trace;

    profile->site_count = profile->module_count = 0;
    /* The first module is the program. Even a profile with no sites names it. */
    if (trace->module_count)
        add_module(profile, trace, trace->modules.items[0].identity);
    while (profile->site_count < min_u64(selection->regions, GCA_PROFILE_REGIONS_MAX)) {
        uint32_t best = trace->site_count;

        for (uint32_t number = 0; number < trace->site_count; number++)
            if (qualifies(summary, selection, number) &&
                (best == trace->site_count ||
                 summary->sites.items[number].bytes > summary->sites.items[best].bytes))
                best = number;
        if (best == trace->site_count)
            return;

        const struct trace_site *site = &trace->sites.items[best];
        profile->sites[profile->site_count++] =
            (struct gca_profiled_site){gca_profile_type(site->layout->name), site->chain};
        summary->sites.items[best].region = (unsigned)profile->site_count;
        for (size_t depth = 0; depth < GCA_SITE_DEPTH; depth++)
            add_module(profile, trace, site->chain.places[depth].module);
    }
}
