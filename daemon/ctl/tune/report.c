/* Formats the regions, the ranking and the setting to use. */
#include "ctl/tune/report.h"

#include "collectors/table.h"
#include "ctl/json.h"
#include "ctl/terminal.h"
#include "system/text.h"

#include <inttypes.h>
#include <limits.h>

#define NAME_COLUMNS 24
/* Room for a type's name, or a module's name and an offset. Longer text is cut. */
#define TEXT_BYTES 320

static const char *const outcomes[] = {
    [FINISHED] = "finished",
    [DOES_NOT_FIT] = "does not fit",
    [TOO_SLOW] = "given up as too slow",
    [BREAKS_DECLARATIONS] = "the program breaks its declared types",
    [DISAGREES] = "disagrees with the trace",
    [UNREADABLE] = "the trace changed",
};

struct text {
    char text[TEXT_BYTES];
};

static struct text clean(const char *text)
{
    struct text result;

    gca_text_clean(result.text, sizeof(result.text), text, SIZE_MAX);
    return result;
}

/* A call site as MODULE+OFFSET, which addr2line can resolve. */
static struct text place_text(const struct trace *trace, struct gca_code_location place)
{
    struct text result = {""};

    for (uint32_t i = 0; i < trace->module_count; i++)
        if (trace->modules.items[i].identity == place.module)
            snprintf(result.text, sizeof(result.text), "%s%s0x%" PRIx64,
                     trace->modules.items[i].name, trace->modules.items[i].name[0] ? "+" : "",
                     place.offset);
    return clean(result.text);
}

static uint32_t site_of_region(const struct trace_summary *summary, unsigned region)
{
    uint32_t site = 0;

    while (summary->sites.items[site].region != region)
        site++;
    return site;
}

/* The cheapest trial, or NULL if none finished. */
static const struct trial *winner_of(const struct tune_results *results)
{
    const struct trial *first = results->ranking->list.items;

    return first->result.outcome == FINISHED ? first : NULL;
}

static bool needs_profile(const struct tune_results *results)
{
    struct gca_choice choice;

    return results->profile->site_count &&
           gca_choose_collector("", winner_of(results)->options.collector, &choice) == 0 &&
           choice.family->uses_profile;
}

static void print_regions(const struct tune_results *results)
{
    const struct trace_summary *summary = results->summary;

    if (!results->profile->site_count) {
        puts("\nNo allocation site suits a region.");
        return;
    }
    printf("\n%s%6s %10s %8s %10s %9s  %-16s %s%s\n", style(BOLD), "REGION", "ALLOCATED",
           "FLOATING", "LIFETIME", "DEVIATION", "TYPE", "CALLED FROM", style(PLAIN));
    for (unsigned region = 1; region <= results->profile->site_count; region++) {
        uint32_t number = site_of_region(summary, region);
        const struct site_summary *site = &summary->sites.items[number];
        const struct trace_site *where = &summary->trace->sites.items[number];

        printf("%6u %10s %7.2f%% %10s %8.0f%%  ", region, SIZE_TEXT(sat_from_double(site->bytes)),
               100 * site_floating_ratio(site),
               SIZE_TEXT(sat_from_double(site_mean_lifetime(site))),
               100 * site_lifetime_deviation(site) / site_mean_lifetime(site));
        print_fitted(clean(where->layout->name).text, 16, true);
        for (size_t depth = 0; depth < GCA_SITE_DEPTH && where->chain.places[depth].module; depth++)
            printf(" %s", place_text(summary->trace, where->chain.places[depth]).text);
        putchar('\n');
    }
}

static void print_trials(const char *title, const struct trials *trials)
{
    printf("\n%s%-*s %8s %10s %10s %11s %10s %10s %10s%s\n", style(BOLD), NAME_COLUMNS, title,
           "COST", "COLLECTING", "LONGEST", "COLLECTIONS", "COPIED", "LARGEST", "PEAK",
           style(PLAIN));
    for (size_t i = 0; i < trials->count; i++) {
        const struct trial *trial = &trials->list.items[i];
        const struct replay_result *result = &trial->result;

        printf("%-*s ", NAME_COLUMNS, trial->name);
        if (result->outcome != FINISHED)
            puts(outcomes[result->outcome]);
        else
            printf("%6.3f s %8.3f s %7.1f ms %11" PRIu64 " %10s %10s %10s\n",
                   (double)trial->cost_ns / SECOND, (double)result->collecting_ns / SECOND,
                   (double)result->longest_pause_ns / MILLISECOND, result->collections,
                   SIZE_TEXT(result->copied_bytes), SIZE_TEXT(result->most_survived_bytes),
                   SIZE_TEXT(result->peak_bytes));
    }
}

/* Quotes the text if needed, so that a shell takes it as one word. */
static void print_quoted(const char *text)
{
    bool plain =
        !text[strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-")];
    char shown[PATH_MAX];

    gca_text_clean(shown, sizeof(shown), text, SIZE_MAX);
    fputs(plain ? "" : "'", stdout);
    for (const char *at = shown; *at; at++)
        if (*at == '\'')
            fputs("'\\''", stdout);
        else
            putchar(*at);
    fputs(plain ? "" : "'", stdout);
}

static void print_bad_store(const struct trace *trace)
{
    if (trace->bad_store.source)
        printf("The field at offset %" PRIu64
               " of '%s' points to the type '%s', which it does not declare.\n",
               trace->bad_store.offset, clean(trace->bad_store.source->name).text,
               clean(trace->bad_store.target->name).text);
}

void report_text(const struct tune_results *results)
{
    const struct trace_summary *summary = results->summary;

    printf("%" PRIu64 " objects from %" PRIu32 " sites, %s in all and at most %s alive.\n",
           summary->objects, summary->trace->site_count, SIZE_TEXT(summary->allocated_bytes),
           SIZE_TEXT(summary->peak_live_bytes));
    print_bad_store(summary->trace);
    print_regions(results);
    fputs("The profile is ", stdout);
    print_quoted(results->profile_path);
    printf(".\n\nIn a heap of %s:", SIZE_TEXT(results->limit_bytes));
    print_trials("COLLECTOR", results->ranking);
    if (results->studies->count)
        print_trials("PARTITIONS, ESTIMATOR", results->studies);
    if (!winner_of(results))
        return;
    printf("\nUse:\nGCADVISOR_COLLECTOR=%s", winner_of(results)->name);
    if (needs_profile(results)) {
        fputs(" GCADVISOR_PROFILE=", stdout);
        print_quoted(results->profile_path);
    }
    if (results->limit_given)
        printf(" GCADVISOR_HEAP_LIMIT=%" PRIu64 "K", results->limit_bytes / KIB);
    putchar('\n');
}

static void add_trials(struct json_object *array, const struct trials *trials)
{
    for (size_t i = 0; i < trials->count; i++) {
        const struct trial *trial = &trials->list.items[i];
        struct json_object *object = json_append_object(array);
        const struct replay_result *result = &trial->result;

        json_add_text(object, "name", trial->name);
        json_add_text(object, "outcome", outcomes[result->outcome]);
        if (result->outcome != FINISHED)
            continue;
        json_add_number(object, "cost_ns", trial->cost_ns);
        json_add_number(object, "calling_ns", result->slow_path_ns);
        json_add_number(object, "reading_ns", result->cache_miss_ns);
        json_add_number(object, "collecting_ns", result->collecting_ns);
        json_add_number(object, "longest_pause_ns", result->longest_pause_ns);
        json_add_number(object, "collections", result->collections);
        json_add_number(object, "copied_bytes", result->copied_bytes);
        json_add_number(object, "largest_collection_bytes", result->most_survived_bytes);
        json_add_number(object, "peak_bytes", result->peak_bytes);
    }
}

void report_json(const struct tune_results *results)
{
    const struct trace_summary *summary = results->summary;
    struct json_object *root = json_new();

    json_add_text(root, "collector", winner_of(results) ? winner_of(results)->name : NULL);
    json_add_text(root, "profile", clean(results->profile_path).text);
    json_add_number(root, "limit_bytes", results->limit_bytes);
    json_add_number(root, "objects", summary->objects);
    json_add_number(root, "sites", summary->trace->site_count);
    json_add_number(root, "allocated_bytes", summary->allocated_bytes);
    json_add_number(root, "peak_live_bytes", summary->peak_live_bytes);

    struct json_object *regions = json_add_array(root, "regions");
    for (unsigned region = 1; region <= results->profile->site_count; region++) {
        uint32_t number = site_of_region(summary, region);
        const struct site_summary *site = &summary->sites.items[number];
        struct json_object *object = json_append_object(regions);

        json_add_text(object, "type", clean(summary->trace->sites.items[number].layout->name).text);
        json_add_number(object, "allocated_bytes", sat_from_double(site->bytes));
        json_add_percent(object, "floating_percent", sat_scale(10000, site_floating_ratio(site)));
        json_add_number(object, "mean_lifetime_bytes", sat_from_double(site_mean_lifetime(site)));
        json_add_number(object, "lifetime_deviation_bytes",
                        sat_from_double(site_lifetime_deviation(site)));
    }
    add_trials(json_add_array(root, "ranking"), results->ranking);
    add_trials(json_add_array(root, "studies"), results->studies);
    json_print(root, true);
}
