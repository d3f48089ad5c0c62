/* Sums the lifetimes and the floating garbage of each allocation site. */
#include "ctl/tune/summary.h"

#include "heap/bits.h"

#include <math.h>
#include <stdlib.h>

static struct site_summary *site_at(struct trace_summary *summary, uint32_t number)
{
    ARRAY_ENSURE(summary->sites, number + 1);
    return &summary->sites.items[number];
}

/* Extends both space-time products to the time `now`. */
static void advance(struct site_summary *site, double now)
{
    site->reachable_product += site->live_bytes * (now - site->until);
    site->allocated_product += site->held_bytes * (now - site->until);
    site->until = now;
}

static void count_lifetime(struct site_summary *site, double lifetime)
{
    site->lifetimes += lifetime;
    site->squared_lifetimes += lifetime * lifetime;
}

static void count_allocation(struct site_summary *site, double bytes, double now)
{
    advance(site, now);
    site->objects++;
    site->live_objects++;
    site->bytes += bytes;
    site->live_bytes += bytes;
    site->held_bytes += bytes;
}

static void count_death(struct site_summary *site, double bytes, double birth, double now)
{
    advance(site, now);
    count_lifetime(site, now - birth);
    site->live_bytes -= bytes;
    /* A region is freed when its last object dies. */
    if (--site->live_objects == 0)
        site->live_bytes = site->held_bytes = 0;
}

static void count_pointer(struct site_summary *site, uint32_t target)
{
    ARRAY_ENSURE(site->targets, target / 64 + 1);
    site->targets.items[target / 64] |= bit_for(target);
}

void summary_read(struct trace_summary *summary, FILE *file, progress_handler *progress)
{
    struct trace *trace = trace_open(file);
    ARRAY(uint64_t) births = {0};
    uint64_t live_bytes = 0, blocks = 0;

    *summary = (struct trace_summary){trace};
    for (struct trace_event event; trace_next(trace, &event);) {
        if (event.kind == GCA_EVENT_ALLOCATE) {
            ARRAY_ENSURE(births, event.object + UINT64_C(1));
            births.items[event.object] = summary->allocated_bytes;
            count_allocation(site_at(summary, event.site), (double)event.bytes,
                             (double)summary->allocated_bytes);
            summary->objects++;
            summary->allocated_bytes = sat_add(summary->allocated_bytes, event.bytes);
            summary->peak_live_bytes = max_u64(summary->peak_live_bytes, live_bytes += event.bytes);
        } else if (event.kind == GCA_EVENT_DEATH && births.items) {
            count_death(site_at(summary, event.site), (double)event.bytes,
                        (double)births.items[event.object], (double)summary->allocated_bytes);
            live_bytes -= event.bytes;
        } else if (event.kind == GCA_EVENT_STORE && event.value) {
            count_pointer(site_at(summary, event.site), trace->objects.items[event.value].site - 1);
        }
        if (progress && blocks != trace->blocks)
            progress(trace->read_bytes);
        blocks = trace->blocks;
    }
    /* Objects that are still alive count as dying at the end of the trace. */
    for (uint32_t object = 1; object <= trace->highest_object && object < births.capacity; object++)
        if (trace->objects.items[object].site)
            count_lifetime(site_at(summary, trace->objects.items[object].site - 1),
                           (double)(summary->allocated_bytes - births.items[object]));
    for (uint32_t site = 0; site < trace->site_count; site++)
        advance(site_at(summary, site), (double)summary->allocated_bytes);
    free(births.items);
}

void summary_free(struct trace_summary *summary)
{
    for (size_t site = 0; site < summary->sites.capacity; site++)
        free(summary->sites.items[site].targets.items);
    free(summary->sites.items);
    trace_close(summary->trace);
}

double site_floating_ratio(const struct site_summary *site)
{
    return site->allocated_product > 0 ? 1 - site->reachable_product / site->allocated_product : 0;
}

double site_mean_lifetime(const struct site_summary *site)
{
    return site->objects > 0 ? site->lifetimes / site->objects : 0;
}

double site_lifetime_deviation(const struct site_summary *site)
{
    double mean = site_mean_lifetime(site);

    return site->objects > 0 ? sqrt(fmax(site->squared_lifetimes / site->objects - mean * mean, 0))
                             : 0;
}
