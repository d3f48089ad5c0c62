/* Reads a collector's name and options, and makes a heap with it. */
#include "collectors/table.h"

#include "collectors/copying/beltway/beltway.h"
#include "collectors/marksweep/marksweep.h"
#include "protocol/messages.h"
#include "recording/recorder.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TEXT_MAX 256
#define COMMON_OPTIONS "stress[=N], poison, verify, elastic[=no]"

/* docs/reference/benchmarks.md has the figures behind this choice. */
#define DEFAULT_COLLECTOR "appel,nursery=8M,elastic"

#define RECORDING_COLLECTOR "sticky,precise,dirty=none"

struct gca_family {
    /* Each returns false for what is not its own, or not valid. A value may be NULL. */
    bool (*read_name)(const char *name, void *config);
    bool (*read_option)(const char *key, const char *value, void *config);
    const char *options;
    struct gca_collector *(*create)(struct gca_heap *heap, const void *config);
};

static const struct gca_family families[] = {
    {gca_beltway_read_name, gca_beltway_read_option, GCA_BELTWAY_OPTIONS, gca_beltway_create},
    {gca_marksweep_read_name, gca_marksweep_read_option, GCA_MARKSWEEP_OPTIONS,
     gca_marksweep_create},
    {gca_connectivity_read_name, gca_connectivity_read_option, GCA_CONNECTIVITY_OPTIONS,
     gca_connectivity_create},
    {gca_regions_read_name, gca_regions_read_option, GCA_REGIONS_OPTIONS, gca_regions_create},
};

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
    return choice->family->read_option(key, value, &choice->config);
}

static int read_options(const char *source, char *options, struct gca_choice *choice)
{
    for (char *option; (option = strsep(&options, ","));) {
        char shown[64];

        gca_text_clean(shown, sizeof(shown), trim(option), SIZE_MAX);
        if (shown[0] && !read_option(option, choice))
            return gca_fail(-EINVAL, "%s: the option '%s' is not valid for %s; expected %s, %s",
                            source, shown, choice->setup.collector, COMMON_OPTIONS,
                            choice->family->options);
    }
    return 0;
}

static int read_name(const char *source, const char *name, struct gca_choice *choice)
{
    char shown[64];

    for (size_t i = 0; i < COUNT_OF(families) && strlen(name) < GCA_COLLECTOR_NAME_MAX; i++)
        if (families[i].read_name(name, &choice->config)) {
            choice->family = &families[i];
            snprintf(choice->setup.collector, sizeof(choice->setup.collector), "%s", name);
            return 0;
        }
    gca_text_clean(shown, sizeof(shown), name, SIZE_MAX);
    gca_fail(-EINVAL, "%s: '%s' is not valid; expected %s", source, shown, GCA_COLLECTOR_FORMS);
    return -EINVAL;
}

int gca_choose_collector(const char *source, const char *text, struct gca_choice *choice)
{
    char copy[TEXT_MAX], defaults[] = DEFAULT_COLLECTOR;
    char *options = copy, *default_options = NULL;
    size_t length = strnlen(text, TEXT_MAX);

    if (length == TEXT_MAX) {
        gca_fail(-EINVAL, "%s is longer than %d bytes", source, TEXT_MAX - 1);
        return -EINVAL;
    }
    /* Not tolower: in a Turkish locale it has another answer for 'I'. */
    for (size_t i = 0; i <= length; i++)
        copy[i] = (char)(text[i] >= 'A' && text[i] <= 'Z' ? text[i] - 'A' + 'a' : text[i]);

    const char *name = trim(strsep(&options, ","));
    if (!*name || strcmp(name, "default") == 0 || strcmp(name, "libgc") == 0) {
        default_options = defaults;
        name = strsep(&default_options, ",");
    }
    *choice = (struct gca_choice){0};
    if (read_name(source, name, choice) < 0 || read_options(source, default_options, choice) < 0)
        return -EINVAL;
    return read_options(source, options, choice);
}

bool gca_choice_is_conservative(const struct gca_choice *choice)
{
    return choice->family->create == gca_marksweep_create;
}

/* A recording needs objects that stay where they are, and that die when their last pointer goes. */
static struct gca_recorder *record_if_asked(struct gca_choice *choice)
{
    const char *path = secure_getenv("GCADVISOR_TRACE");

    if (!path || !*path)
        return NULL;
    if (gca_choice_is_conservative(choice) && !choice->config.conservative.precise) {
        gca_tell(
            "GCADVISOR_TRACE: a heap with ambiguous roots cannot be traced, so it runs without");
        return NULL;
    }
    struct gca_recorder *recorder = gca_recorder_open(path);
    if (recorder)
        gca_choose_collector("", RECORDING_COLLECTOR, choice);
    return recorder;
}

int gca_heap_create(const struct gca_heap_options *given, struct gca_heap **result)
{
    struct gca_heap_options options = {0};
    struct gca_choice choice;
    struct gca_heap *heap;

    if (given && given->size < sizeof(given->size))
        return gca_fail(-EINVAL, "options.size is not set");
    if (given)
        gca_copy_sized(&options, sizeof(options), given, given->size);

    const char *source = options.collector ? "collector" : "GCADVISOR_COLLECTOR";
    const char *text = options.collector ? options.collector : secure_getenv(source);
    int error = gca_choose_collector(source, text ? text : "", &choice);
    if (error)
        return error;
    struct gca_recorder *recorder = record_if_asked(&choice);
    if ((error = gca_heap_open(&options, &choice.setup, &heap))) {
        gca_recorder_free(recorder);
        return error;
    }
    gca_recorder_begin(recorder, heap);
    if ((heap->collector = choice.family->create(heap, &choice.config)))
        gca_type_adopt(heap, &heap->types.layouts[0]);
    if (!heap->collector || gca_fork_watch(heap) < 0) {
        gca_heap_destroy(heap);
        return gca_fail(-ENOMEM, "out of memory");
    }
    *result = heap;
    return 0;
}
