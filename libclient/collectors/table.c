/* Lists the collector families, parses a collector's name and options, and creates its heap. */
#include "collectors/table.h"

#include "heap/features.h"
#include "heap/fork.h"
#include "heap/lifecycle.h"
#include "heap/types.h"
#include "protocol/messages.h"
#include "recording/recorder.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* One row for each family: the descriptor that its folder's family.c defines. Messages list the
 * families in this order. */
#define FAMILIES(ROW)                                                                              \
    ROW(gca_marksweep_family)                                                                      \
    ROW(gca_connectivity_family)                                                                   \
    ROW(gca_regions_family)                                                                        \
    ROW(gca_beltway_family)

#define DECLARE(family) extern const struct gca_family family;
#define ADDRESS_OF(family) &(family),

FAMILIES(DECLARE)
static const struct gca_family *const families[] = {FAMILIES(ADDRESS_OF)};

/* `tune` replays the default first. */
static const struct gca_preset default_preset = {
    "default", GCA_PRESET_LISTED | GCA_PRESET_UNIT_TESTED | GCA_PRESET_BENCHMARKED,
    .tune_order = 1};

/* The recorder needs objects that never move, and collections that find every dead one. */
#define RECORDING_COLLECTOR "sticky,precise,dirty=none"

/* A trace names each pointer by its root or field, which these features leave unknown. */
#define UNRECORDABLE_FEATURES (GCA_CONSERVATIVE_STACKS | GCA_TRACED_TYPES)

/* In bytes, with the NUL: a whole NAME[,OPTION...], the part of one that a message quotes, and the
 * list of all names, which is no use beyond the length of a message. */
#define TEXT_MAX 256
#define QUOTED_MAX 64
#define FORMS_MAX 512

const struct gca_family *gca_family_at(size_t index)
{
    return index < COUNT_OF(families) ? families[index] : NULL;
}

const struct gca_preset *gca_preset_at(size_t index)
{
    if (index-- == 0)
        return &default_preset;
    for (size_t i = 0; i < COUNT_OF(families); i++)
        for (const struct gca_preset *preset = families[i]->presets; preset->text; preset++)
            if (index-- == 0)
                return preset;
    return NULL;
}

static const struct gca_preset *unit_tested_preset(size_t index)
{
    const struct gca_preset *preset;

    for (size_t i = 0; (preset = gca_preset_at(i)); i++)
        if (preset->flags & GCA_PRESET_UNIT_TESTED && index-- == 0)
            break;
    return preset;
}

const char *gca_collector_example(size_t index)
{
    const struct gca_preset *preset = unit_tested_preset(index);

    return preset ? preset->text : NULL;
}

bool gca_collector_example_is_complete(size_t index)
{
    const struct gca_preset *preset = unit_tested_preset(index);

    return preset && !(preset->flags & GCA_PRESET_INCOMPLETE);
}

static char *trim(char *text)
{
    text += strspn(text, " \t");
    for (size_t length = strlen(text); length && strchr(" \t\r\n", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

static bool read_option(char *key, struct gca_choice *choice)
{
    struct gca_heap_setup *setup = &choice->setup;
    char *value = strchr(key, '=');

    if (value) {
        *value = '\0';
        value = trim(value + 1);
    }
    key = trim(key);
    if (strcmp(key, "stress") == 0)
        return gca_count_parse(value ? value : "1", &setup->debug.stress) == 0 &&
               setup->debug.stress > 0;
    if (strcmp(key, "poison") == 0)
        return gca_switch_parse(value, &setup->debug.poison);
    if (strcmp(key, "verify") == 0)
        return gca_switch_parse(value, &setup->debug.verify);
    if (strcmp(key, "elastic") == 0)
        return gca_switch_parse(value, &setup->elastic);
    return choice->family->read_option && choice->family->read_option(key, value, choice->config);
}

static int read_options(const char *source, char *options, struct gca_choice *choice)
{
    const char *own_options = choice->family->options;

    for (char *option; (option = strsep(&options, ","));) {
        char quoted[QUOTED_MAX];

        gca_text_clean(quoted, sizeof(quoted), trim(option), SIZE_MAX);
        if (quoted[0] && !read_option(option, choice))
            return gca_fail(-EINVAL, "%s: the option '%s' is not valid for %s; expected %s%s%s",
                            source, quoted, choice->setup.collector, GCA_COMMON_OPTIONS,
                            own_options ? ", " : "", own_options ? own_options : "");
    }
    return 0;
}

static void report_unknown_name(const char *source, const char *name)
{
    char quoted[QUOTED_MAX], forms[FORMS_MAX] = "";

    gca_text_clean(quoted, sizeof(quoted), name, SIZE_MAX);
    for (size_t i = 0; i < COUNT_OF(families); i++)
        snprintf(forms + strlen(forms), sizeof(forms) - strlen(forms), "%s, ", families[i]->forms);
    gca_fail(
        -EINVAL,
        "%s: '%s' is not valid; expected auto, default (or libgc, which leaves each program its "
        "usual one), %sand options after commas",
        source, quoted, forms);
}

static int read_name(const char *source, const char *name, struct gca_choice *choice)
{
    for (size_t i = 0; i < COUNT_OF(families) && strlen(name) < GCA_COLLECTOR_NAME_MAX; i++) {
        /* A family may write to the configuration before it rejects the name. */
        memset(choice->config, 0, sizeof(choice->config));
        if (families[i]->read_name(name, choice->config)) {
            choice->family = families[i];
            snprintf(choice->setup.collector, sizeof(choice->setup.collector), "%s", name);
            return 0;
        }
    }
    report_unknown_name(source, name);
    return -EINVAL;
}

int gca_choose_collector(const char *source, const char *text, struct gca_choice *choice)
{
    char copy[TEXT_MAX], defaults[] = GCA_DEFAULT_COLLECTOR;
    char *options = copy, *default_options = NULL;
    size_t length = strnlen(text, TEXT_MAX);

    if (length == TEXT_MAX) {
        gca_fail(-EINVAL, "%s is longer than %d bytes", source, TEXT_MAX - 1);
        return -EINVAL;
    }
    /* tolower would not turn 'I' into 'i' in a Turkish locale. */
    for (size_t i = 0; i <= length; i++)
        copy[i] = (char)(text[i] >= 'A' && text[i] <= 'Z' ? text[i] - 'A' + 'a' : text[i]);

    const char *name = trim(strsep(&options, ","));
    bool automatic = strcmp(name, "auto") == 0;
    if (automatic && options) {
        gca_fail(-EINVAL, "%s: auto takes no options, because they depend on the collector",
                 source);
        return -EINVAL;
    }
    if (automatic || !*name || strcmp(name, "default") == 0 || strcmp(name, "libgc") == 0) {
        default_options = defaults;
        name = strsep(&default_options, ",");
    }
    *choice = (struct gca_choice){.automatic = automatic};
    if (automatic)
        choice->setup.collector_reason = "auto gives the default to a program that embeds our heap";
    if (read_name(source, name, choice) < 0 || read_options(source, default_options, choice) < 0)
        return -EINVAL;
    return read_options(source, options, choice);
}

bool gca_choice_is_valid(const struct gca_choice *choice)
{
    const struct gca_family *family = choice->family;

    for (size_t i = family->config_bytes; i < sizeof(choice->config); i++)
        if (choice->config[i])
            return false;
    return !family->config_is_valid || family->config_is_valid(choice->config);
}

bool gca_choice_can_replace_libgc(const struct gca_choice *choice)
{
    return choice->automatic || choice->family->can_replace_libgc;
}

static const struct gca_feature_refusal *find_refusal(const struct gca_choice *choice,
                                                      uint64_t features)
{
    for (const struct gca_feature_refusal *row = choice->family->refusals; row && row->features;
         row++)
        if (row->features & features && (!row->applies || row->applies(choice->config)))
            return row;
    return NULL;
}

/* If GCADVISOR_TRACE names a file, opens a recorder and changes the choice to its collector. */
static struct gca_recorder *record_if_asked(struct gca_choice *choice, uint64_t features)
{
    const char *path = secure_getenv("GCADVISOR_TRACE");

    if (!path || !*path)
        return NULL;
    if (choice->family->has_ambiguous_roots &&
        choice->family->has_ambiguous_roots(choice->config)) {
        gca_warn(
            "GCADVISOR_TRACE: a heap with ambiguous roots cannot be traced, so it runs without");
        return NULL;
    }
    if (features & UNRECORDABLE_FEATURES) {
        gca_warn("GCADVISOR_TRACE: a heap with %s cannot be recorded, so it runs without a trace",
                 gca_feature_name(features & UNRECORDABLE_FEATURES));
        return NULL;
    }
    struct gca_recorder *recorder = gca_recorder_open(path);
    if (recorder)
        gca_choose_collector("", RECORDING_COLLECTOR, choice);
    return recorder;
}

int gca_choice_create_heap(struct gca_choice *choice, const struct gca_heap_options *options,
                           struct gca_heap **result)
{
    uint64_t features = gca_features_of(options);
    const struct gca_feature_refusal *refusal = find_refusal(choice, features);

    if (refusal)
        return gca_fail(-EINVAL, "the collector '%s' lacks %s, because %s", choice->setup.collector,
                        gca_feature_name(refusal->features & features), refusal->reason);
    struct gca_recorder *recorder = record_if_asked(choice, features);
    struct gca_heap *heap;
    int error = gca_heap_open(options, &choice->setup, &heap);

    if (error) {
        gca_recorder_free(recorder);
        return error;
    }
    gca_recorder_begin(recorder, heap);
    if ((heap->collector = choice->family->create(heap, choice->config)))
        gca_type_adopt(heap, &heap->types.layouts[0]);
    if (!heap->collector || gca_fork_watch(heap) < 0) {
        gca_heap_destroy(heap);
        return gca_fail(-ENOMEM, "out of memory");
    }
    *result = heap;
    return 0;
}

int gca_heap_create(const struct gca_heap_options *given, struct gca_heap **result)
{
    struct gca_heap_options options = {0};
    struct gca_choice choice;

    if (given && given->size < sizeof(given->size))
        return gca_fail(-EINVAL, "options.size is not set");
    if (given)
        gca_copy_sized(&options, sizeof(options), given, given->size);

    const char *source = options.collector ? "collector" : "GCADVISOR_COLLECTOR";
    const char *text = options.collector ? options.collector : secure_getenv(source);
    int error = gca_choose_collector(source, text ? text : "", &choice);
    return error ? error : gca_choice_create_heap(&choice, &options, result);
}
