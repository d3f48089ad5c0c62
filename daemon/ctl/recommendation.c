/* Shows a recommendation as text or as JSON, and says what is not known. */
#include "ctl/recommendation.h"

#include "policy/tuning.h"
#include "system/text.h"

#include <inttypes.h>

/* The share of time in collection that the fast limit aims to stay under. */
#define FAST_HUNDREDTHS 500

/* Times are shown in hundredths of a second. */
#define SHOWN_NS (10 * MILLISECOND)

static bool knows_live_data(const struct control_recommendation *figures)
{
    return figures->heaps > figures->uncollected_heaps;
}

/* The pauses of heaps that run side by side add up, so this can pass 100%. */
static uint64_t collection_hundredths(const struct control_recommendation *figures)
{
    uint64_t pause_ns = sat_sub(figures->pause_ns, figures->measuring_ns);
    uint64_t elapsed_ns = max_u64(sat_sub(figures->elapsed_ns, figures->measuring_ns),
                                  figures->elapsed_ns / MUTATOR_MIN_DIVISOR);

    return figures->heaps && elapsed_ns ? sat_scale(10000, (double)pause_ns / (double)elapsed_ns)
                                        : UNLIMITED;
}

/* An earlier release of the daemon has only the one figure. */
static uint64_t likely_limit(const struct control_recommendation *figures)
{
    return figures->likely_limit_bytes ? figures->likely_limit_bytes : figures->least_limit_bytes;
}

void recommendation_add_json(struct json_object *object,
                             const struct control_recommendation *figures)
{
    bool known = knows_live_data(figures);

    json_add_number(object, "peak_live_bytes", known ? figures->peak_live_bytes : UNLIMITED);
    json_add_flag(object, "peak_live_estimated", known && figures->live_estimated);
    json_add_number(object, "peak_resident_bytes", figures->peak_resident_bytes);
    json_add_number(object, "peak_outside_bytes", figures->peak_other_bytes);
    json_add_number(object, "least_limit_bytes", figures->least_limit_bytes);
    json_add_number(object, "likely_limit_bytes", likely_limit(figures));
    json_add_number(object, "fast_limit_bytes", figures->fast_limit_bytes);
    json_add_percent(object, "fast_limit_collection_percent",
                     known ? figures->fast_hundredths : UNLIMITED);
    json_add_number(object, "collections", figures->collections);
    json_add_number(object, "pause_total_ns", figures->pause_ns);
    json_add_number(object, "measuring_ns", figures->measuring_ns);
    json_add_number(object, "elapsed_ns", figures->elapsed_ns);
    json_add_percent(object, "collection_percent", collection_hundredths(figures));
    json_add_number(object, "heaps", figures->heaps);
    json_add_number(object, "uncollected_heaps", figures->uncollected_heaps);
    json_add_number(object, "unsteered_heaps", figures->unsteered_heaps);
}

static void print_live_data(FILE *stream, const struct control_recommendation *figures)
{
    fputs("  peak live data        ", stream);
    if (knows_live_data(figures))
        fprintf(stream, "%s%s\n", figures->live_estimated ? "about " : "",
                SIZE_TEXT(figures->peak_live_bytes));
    else if (figures->heaps)
        fputs("unknown: it has not collected, so the limits count all of its heap\n", stream);
    else
        fputs("unknown: no heap has reported, so the limits count all of its memory\n", stream);
}

static void print_fast_limit(FILE *stream, const struct control_recommendation *figures)
{
    fprintf(stream, "  limit for speed       %" PRIu64 " MiB", figures->fast_limit_bytes / MIB);
    if (!knows_live_data(figures))
        fputc('\n', stream);
    else if (figures->fast_hundredths <= FAST_HUNDREDTHS)
        fputs(", the least at which collection should take under 5% of the time\n", stream);
    else
        fprintf(stream,
                ", at which collection should take about %" PRIu64
                "%% of the time; no limit brings it under 5%%\n",
                (figures->fast_hundredths + 99) / 100);
}

void recommendation_print(FILE *stream, const struct control_recommendation *figures)
{
    uint64_t hundredths = collection_hundredths(figures);

    print_live_data(stream, figures);
    fprintf(stream, "  peak resident memory  %s\n", SIZE_TEXT(figures->peak_resident_bytes));
    if (hundredths == UNLIMITED)
        fputs("  time in collection    unknown\n", stream);
    else
        fprintf(stream,
                "  time in collection    %.2f s, %.1f%% of the time, in %" PRIu64 " collection%s\n",
                (double)sat_sub(figures->pause_ns, figures->measuring_ns) / (double)SECOND,
                (double)hundredths / 100, figures->collections,
                figures->collections == 1 ? "" : "s");
    if (figures->measuring_ns >= SHOWN_NS)
        fprintf(stream, "  time in measurement   %.2f s, in further collections to find the peak\n",
                (double)figures->measuring_ns / (double)SECOND);
    fprintf(stream, "  least safe limit      %" PRIu64 " MiB\n", figures->least_limit_bytes / MIB);
    if (likely_limit(figures) < figures->least_limit_bytes)
        fprintf(stream,
                "  likely least limit    %" PRIu64
                " MiB, if what no collection examined was mostly garbage; test it before use\n",
                likely_limit(figures) / MIB);
    print_fast_limit(stream, figures);
    if (figures->unsteered_heaps)
        fputs("  A heap that is sized by hand, or whose policy is not adaptive, counts with all of "
              "its size.\n",
              stream);
}
