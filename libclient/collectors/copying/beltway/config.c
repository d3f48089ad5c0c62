/* Parses the name and options of a Beltway configuration. */
#include "collectors/copying/beltway/config.h"

#include "collectors/copying/workers.h"
#include "system/text.h"

#include <string.h>

/* The increment size that the paper found to do well. */
#define DEFAULT_PERCENT 25
#define TRIGGER_MIN (64 * KIB) /* two frames; triggers are tested only when a frame is taken */

/* Reads up to three percentages separated by dots. Returns how many, or 0 if the text is bad. */
static unsigned read_percentages(const char *text, unsigned percent[GCA_BELTS_MAX])
{
    for (unsigned count = 0; count < GCA_BELTS_MAX; text++) {
        unsigned value = 0;

        for (; *text >= '0' && *text <= '9' && value <= 100; text++)
            value = value * 10 + (unsigned)(*text - '0');
        if (value < 1 || value > 100)
            return 0;
        percent[count++] = value;
        if (*text != '.')
            return *text ? 0 : count;
    }
    return 0;
}

static bool is_named(const char *name, const char *word)
{
    return strcspn(name, ":") == strlen(word) && strncmp(name, word, strlen(word)) == 0;
}

bool gca_beltway_read_name(const char *name, void *result)
{
    struct gca_beltway_config *config = result;
    unsigned given[GCA_BELTS_MAX] = {DEFAULT_PERCENT};
    const char *colon = strchr(name, ':');
    unsigned count = colon ? read_percentages(colon + 1, given) : 0, x = given[0];

    if (colon && !count)
        return false;
    if (is_named(name, "semispace") && count == 0)
        *config = (struct gca_beltway_config){1, {100}};
    else if (is_named(name, "appel") && count == 0)
        *config = (struct gca_beltway_config){2, {100, 100}, .nursery = true};
    else if (is_named(name, "fixed-nursery") && count <= 1)
        *config = (struct gca_beltway_config){2, {x, 100}, .nursery = true, .fixed_nursery = true};
    else if (is_named(name, "older-first-mix") && count <= 1)
        *config = (struct gca_beltway_config){1, {x}};
    else if (is_named(name, "older-first") && count <= 1)
        *config = (struct gca_beltway_config){2, {x, x}, .flips = true};
    else if (is_named(name, "beltway") && (count == 2 || given[2] == 100))
        *config = (struct gca_beltway_config){count, {x, given[1], given[2]}, .nursery = true};
    else
        return false;
    return true;
}

static bool read_size(const char *text, uint64_t *bytes)
{
    return gca_size_parse(text, bytes) == 0 && (*bytes == 0 || *bytes >= TRIGGER_MIN);
}

bool gca_beltway_read_option(const char *key, const char *value, void *result)
{
    struct gca_beltway_config *config = result;
    bool automatic = value && strcmp(value, "auto") == 0;
    uint64_t count = GCA_WORKERS_AUTO;

    if (strcmp(key, "in-place") == 0)
        return config->belts == 2 && config->percent[0] == 100 && config->percent[1] == 100 &&
               config->nursery && gca_switch_parse(value, &config->in_place);
    if (!value)
        return false;
    if (strcmp(key, "workers") == 0) {
        if (!automatic && (gca_count_parse(value, &count) < 0 || !count || count > GCA_WORKERS_MAX))
            return false;
        config->workers = (unsigned)count;
        return true;
    }
    if (strcmp(key, "remset") == 0)
        return gca_count_parse(value, &config->remset_slots) == 0;
    if (strcmp(key, "nursery") == 0) {
        config->auto_nursery = automatic;
        return config->nursery && (automatic || read_size(value, &config->nursery_bytes));
    }
    if (strcmp(key, "time-to-die") == 0)
        return config->nursery && read_size(value, &config->time_to_die_bytes);
    return false;
}
