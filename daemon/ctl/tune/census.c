/* Lifetimes and floating garbage by site, and the choice of regions from them. */
#include "ctl/tune/census.h"

#include "heap/arena.h"
#include "heap/bits.h"

#include <math.h>
#include <stdlib.h>

static struct site_census *site_at(struct census *census, uint32_t number)
{
    REACH(census->sites, number + 1);
    return &census->sites.items[number];
}

static void advance(struct site_census *site, double now)
{
    site->reachable_product += site->live_bytes * (now - site->until);
    site->allocated_product += site->held_bytes * (now - site->until);
    site->until = now;
}

static void count_lifetime(struct site_census *site, double lifetime)
{
    site->lifetimes += lifetime;
    site->squared_lifetimes += lifetime * lifetime;
}

static void count_birth(struct site_census *site, double bytes, double now)
{
    advance(site, now);
    site->objects++;
    site->live_objects++;
    site->bytes += bytes;
    site->live_bytes += bytes;
    site->held_bytes += bytes;
}

static void count_death(struct site_census *site, double bytes, double birth, double now)
{
    advance(site, now);
    count_lifetime(site, now - birth);
    site->live_bytes -= bytes;
    if (--site->live_objects == 0)
        site->live_bytes = site->held_bytes = 0;
}

static void count_pointer(struct site_census *site, uint32_t target)
{
    REACH(site->targets, target / 64 + 1);
    site->targets.items[target / 64] |= bit_for(target);
}

void census_take(struct census *census, FILE *file, progress_handler *progress)
{
    struct trace *trace = trace_open(file);
    ARRAY(uint64_t) births = {0};
    uint64_t live_bytes = 0, blocks = 0;

    *census = (struct census){trace};
    for (struct trace_event event; trace_next(trace, &event);) {
        if (event.kind == GCA_EVENT_ALLOCATE) {
            REACH(births, event.object + UINT64_C(1));
            births.items[event.object] = census->allocated_bytes;
            count_birth(site_at(census, event.site), (double)event.bytes,
                        (double)census->allocated_bytes);
            census->objects++;
            census->allocated_bytes = plus(census->allocated_bytes, event.bytes);
            census->peak_live_bytes = most(census->peak_live_bytes, live_bytes += event.bytes);
        } else if (event.kind == GCA_EVENT_DEATH && births.items) {
            count_death(site_at(census, event.site), (double)event.bytes,
                        (double)births.items[event.object], (double)census->allocated_bytes);
            live_bytes -= event.bytes;
        } else if (event.kind == GCA_EVENT_STORE && event.value) {
            count_pointer(site_at(census, event.site), trace->objects.items[event.value].site - 1);
        }
        if (progress && blocks != trace->blocks)
            progress(trace->read_bytes);
        blocks = trace->blocks;
    }
    /* What is left dies with the program. */
    for (uint32_t object = 1; object <= trace->highest_object && object < births.capacity; object++)
        if (trace->objects.items[object].site)
            count_lifetime(site_at(census, trace->objects.items[object].site - 1),
                           (double)(census->allocated_bytes - births.items[object]));
    for (uint32_t site = 0; site < trace->site_count; site++)
        advance(site_at(census, site), (double)census->allocated_bytes);
    free(births.items);
}

void census_free(struct census *census)
{
    for (size_t site = 0; site < census->sites.capacity; site++)
        free(census->sites.items[site].targets.items);
    free(census->sites.items);
    trace_close(census->trace);
}

double site_floating_ratio(const struct site_census *site)
{
    return site->allocated_product > 0 ? 1 - site->reachable_product / site->allocated_product : 0;
}

double site_mean_lifetime(const struct site_census *site)
{
    return site->objects > 0 ? site->lifetimes / site->objects : 0;
}

double site_lifetime_deviation(const struct site_census *site)
{
    double mean = site_mean_lifetime(site);

    return site->objects > 0 ? sqrt(fmax(site->squared_lifetimes / site->objects - mean * mean, 0))
                             : 0;
}

static bool qualifies(const struct census *census, const struct selection *selection,
                      uint32_t number)
{
    const struct site_census *site = &census->sites.items[number];
    double mean = site_mean_lifetime(site);

    /* Less than a frame would waste memory, and slow down every allocation of its type. */
    return !site->region && site->bytes >= GCA_FRAME && !census->trace->sites.items[number].wish &&
           site_floating_ratio(site) < selection->floating &&
           mean > selection->lifetime * (double)census->peak_live_bytes &&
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

void census_select(struct census *census, const struct selection *selection,
                   struct gca_profile *profile)
{
    const struct trace *trace = census->trace;

    profile->site_count = profile->module_count = 0;
    /* Even a profile with no sites says which program it is for. */
    if (trace->module_count)
        add_module(profile, trace, trace->modules.items[0].identity);
    while (profile->site_count < least(selection->regions, GCA_PROFILE_REGIONS_MAX)) {
        uint32_t best = trace->site_count;

        for (uint32_t number = 0; number < trace->site_count; number++)
            if (qualifies(census, selection, number) &&
                (best == trace->site_count ||
                 census->sites.items[number].bytes > census->sites.items[best].bytes))
                best = number;
        if (best == trace->site_count)
            return;

        const struct trace_site *site = &trace->sites.items[best];
        profile->sites[profile->site_count++] =
            (struct gca_profiled_site){gca_profile_type(site->layout->name), site->chain};
        census->sites.items[best].region = (unsigned)profile->site_count;
        for (size_t depth = 0; depth < GCA_SITE_DEPTH; depth++)
            add_module(profile, trace, site->chain.places[depth].module);
    }
}
