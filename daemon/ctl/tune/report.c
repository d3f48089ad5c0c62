/* Prints tune's findings. */
#include "ctl/tune/report.h"

#include "ctl/json.h"
#include "ctl/terminal.h"
#include "system/text.h"

#include <inttypes.h>
#include <limits.h>

#define NAME_COLUMNS 24
#define TEXT_BYTES 320

static const char *const outcomes[] = {
    [FINISHED] = "finished",
    [DOES_NOT_FIT] = "does not fit",
    [TOO_SLOW] = "given up as too slow",
    [UNSUITED] = "the program breaks its declared types",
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

/* As addr2line takes it. */
static struct text place_text(const struct trace *trace, struct gca_place place)
{
    struct text result = {""};

    for (uint32_t i = 0; i < trace->module_count; i++)
        if (trace->modules.items[i].identity == place.module)
            snprintf(result.text, sizeof(result.text), "%s%s0x%" PRIx64,
                     trace->modules.items[i].name, trace->modules.items[i].name[0] ? "+" : "",
                     place.offset);
    return clean(result.text);
}

static uint32_t site_of_region(const struct census *census, unsigned region)
{
    uint32_t site = 0;

    while (census->sites.items[site].region != region)
        site++;
    return site;
}

static const struct trial *winner_of(const struct findings *findings)
{
    return findings->ranking->result.outcome == FINISHED ? findings->ranking : NULL;
}

static bool needs_profile(const struct findings *findings)
{
    return findings->profile->site_count && strcasestr(winner_of(findings)->name, "regions");
}

static void print_regions(const struct findings *findings)
{
    const struct census *census = findings->census;

    if (!findings->profile->site_count) {
        puts("\nNo allocation site suits a region.");
        return;
    }
    printf("\n%s%6s %10s %8s %10s %9s  %-16s %s%s\n", style(BOLD), "REGION", "ALLOCATED",
           "FLOATING", "LIFETIME", "DEVIATION", "TYPE", "CALLED FROM", style(PLAIN));
    for (unsigned region = 1; region <= findings->profile->site_count; region++) {
        uint32_t number = site_of_region(census, region);
        const struct site_census *site = &census->sites.items[number];
        const struct trace_site *where = &census->trace->sites.items[number];

        printf("%6u %10s %7.2f%% %10s %8.0f%%  ", region, SIZE_TEXT(scaled(1, site->bytes)),
               100 * site_floating_ratio(site), SIZE_TEXT(scaled(1, site_mean_lifetime(site))),
               100 * site_lifetime_deviation(site) / site_mean_lifetime(site));
        print_fitted(clean(where->layout->name).text, 16, true);
        for (size_t depth = 0; depth < GCA_SITE_DEPTH && where->chain.places[depth].module; depth++)
            printf(" %s", place_text(census->trace, where->chain.places[depth]).text);
        putchar('\n');
    }
}

static void print_trials(const char *title, const struct trial *trials, size_t count)
{
    printf("\n%s%-*s %8s %10s %10s %11s %10s %10s %10s%s\n", style(BOLD), NAME_COLUMNS, title,
           "COST", "COLLECTING", "LONGEST", "COLLECTIONS", "COPIED", "LARGEST", "PEAK",
           style(PLAIN));
    for (const struct trial *trial = trials; trial < trials + count; trial++) {
        const struct replay_result *result = &trial->result;

        printf("%-*s ", NAME_COLUMNS, trial->name);
        if (result->outcome != FINISHED)
            puts(outcomes[result->outcome]);
        else
            printf("%6.3f s %8.3f s %7.1f ms %11" PRIu64 " %10s %10s %10s\n",
                   (double)trial->cost_ns / SECOND, (double)result->collecting_ns / SECOND,
                   (double)result->longest_ns / MILLISECOND, result->collections,
                   SIZE_TEXT(result->copied_bytes), SIZE_TEXT(result->largest_bytes),
                   SIZE_TEXT(result->peak_bytes));
    }
}

/* So that a shell takes it as one word. */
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

static void print_broken_type(const struct trace *trace)
{
    if (trace->broken.source)
        printf("The field at offset %" PRIu64
               " of '%s' points to the type '%s', which it does not declare.\n",
               trace->broken.offset, clean(trace->broken.source->name).text,
               clean(trace->broken.target->name).text);
}

void report_text(const struct findings *findings)
{
    const struct census *census = findings->census;

    printf("%" PRIu64 " objects from %" PRIu32 " sites, %s in all and at most %s alive.\n",
           census->objects, census->trace->site_count, SIZE_TEXT(census->allocated_bytes),
           SIZE_TEXT(census->peak_live_bytes));
    print_broken_type(census->trace);
    print_regions(findings);
    fputs("The profile is ", stdout);
    print_quoted(findings->profile_path);
    printf(".\n\nIn a heap of %s:", SIZE_TEXT(findings->limit_bytes));
    print_trials("COLLECTOR", findings->ranking, findings->ranked);
    if (findings->studied)
        print_trials("PARTITIONS, ESTIMATOR", findings->studies, findings->studied);
    if (!winner_of(findings))
        return;
    printf("\nUse:\nGCADVISOR_COLLECTOR=%s", winner_of(findings)->name);
    if (needs_profile(findings)) {
        fputs(" GCADVISOR_PROFILE=", stdout);
        print_quoted(findings->profile_path);
    }
    if (findings->limit_given)
        printf(" GCADVISOR_HEAP_LIMIT=%" PRIu64 "K", findings->limit_bytes / KIB);
    putchar('\n');
}

static void add_trials(struct json_object *array, const struct trial *trials, size_t count)
{
    for (const struct trial *trial = trials; trial < trials + count; trial++) {
        struct json_object *object = json_append_object(array);
        const struct replay_result *result = &trial->result;

        json_add_text(object, "name", trial->name);
        json_add_text(object, "outcome", outcomes[result->outcome]);
        if (result->outcome != FINISHED)
            continue;
        json_add_number(object, "cost_ns", trial->cost_ns);
        json_add_number(object, "calling_ns", result->calling_ns);
        json_add_number(object, "reading_ns", result->reading_ns);
        json_add_number(object, "collecting_ns", result->collecting_ns);
        json_add_number(object, "longest_pause_ns", result->longest_ns);
        json_add_number(object, "collections", result->collections);
        json_add_number(object, "copied_bytes", result->copied_bytes);
        json_add_number(object, "largest_collection_bytes", result->largest_bytes);
        json_add_number(object, "peak_bytes", result->peak_bytes);
    }
}

void report_json(const struct findings *findings)
{
    const struct census *census = findings->census;
    struct json_object *root = json_new();

    json_add_text(root, "collector", winner_of(findings) ? winner_of(findings)->name : NULL);
    json_add_text(root, "profile", clean(findings->profile_path).text);
    json_add_number(root, "limit_bytes", findings->limit_bytes);
    json_add_number(root, "objects", census->objects);
    json_add_number(root, "sites", census->trace->site_count);
    json_add_number(root, "allocated_bytes", census->allocated_bytes);
    json_add_number(root, "peak_live_bytes", census->peak_live_bytes);

    struct json_object *regions = json_add_array(root, "regions");
    for (unsigned region = 1; region <= findings->profile->site_count; region++) {
        uint32_t number = site_of_region(census, region);
        const struct site_census *site = &census->sites.items[number];
        struct json_object *object = json_append_object(regions);

        json_add_text(object, "type", clean(census->trace->sites.items[number].layout->name).text);
        json_add_number(object, "allocated_bytes", scaled(1, site->bytes));
        json_add_percent(object, "floating_percent", scaled(10000, site_floating_ratio(site)));
        json_add_number(object, "mean_lifetime_bytes", scaled(1, site_mean_lifetime(site)));
        json_add_number(object, "lifetime_deviation_bytes",
                        scaled(1, site_lifetime_deviation(site)));
    }
    add_trials(json_add_array(root, "ranking"), findings->ranking, findings->ranked);
    add_trials(json_add_array(root, "studies"), findings->studies, findings->studied);
    json_print(root, true);
}
