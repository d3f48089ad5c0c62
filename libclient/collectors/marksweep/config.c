/* Reads the options of `sticky` and `boundary`. */
#include "collectors/marksweep/config.h"

#include "system/text.h"

#include <string.h>

/* The bounds that GCA_MARKSWEEP_OPTIONS states. The smallest nursery is two frames. */
#define NURSERY_MIN (64 * KIB)
#define AGE_MAX 1000

bool gca_marksweep_read_name(const char *name, void *result)
{
    bool boundary = strcmp(name, "boundary") == 0;

    if (!boundary && strcmp(name, "sticky") != 0)
        return false;
    *(struct gca_marksweep_config *)result =
        (struct gca_marksweep_config){.boundary = boundary, .age = boundary};
    return true;
}

static bool read_dirty(const char *value, struct gca_marksweep_config *config)
{
    static const char *const words[] = {
        [GCA_DIRTY_BARRIER] = "barrier",
        [GCA_DIRTY_KERNEL] = "kernel",
        [GCA_DIRTY_USERFAULTFD] = "userfaultfd",
        [GCA_DIRTY_SOFT] = "soft-dirty",
        [GCA_DIRTY_NONE] = "none",
    };

    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (strcmp(value, words[i]) == 0) {
            config->dirty = (enum gca_dirty_source)i;
            return true;
        }
    return false;
}

static bool read_queueing(const char *value, struct gca_marksweep_config *config)
{
    bool on;

    if (!gca_switch_parse(value, &on)) {
        config->queueing = GCA_QUEUE_IF_PAGING;
        return strcmp(value, "auto") == 0;
    }
    config->queueing = on ? GCA_QUEUE_ALWAYS : GCA_QUEUE_NEVER;
    return true;
}

bool gca_marksweep_read_option(const char *key, const char *value, void *result)
{
    struct gca_marksweep_config *config = result;

    if (strcmp(key, "incremental") == 0)
        return gca_switch_parse(value, &config->incremental);
    if (strcmp(key, "predict") == 0)
        return gca_switch_parse(value, &config->predict);
    if (strcmp(key, "precise") == 0)
        return gca_switch_parse(value, &config->precise);
    if (strcmp(key, "queue") == 0)
        return read_queueing(value, config);
    if (!value)
        return false;
    if (strcmp(key, "dirty") == 0)
        return read_dirty(value, config);
    if (strcmp(key, "nursery") == 0)
        return gca_size_parse(value, &config->nursery_bytes) == 0 &&
               (config->nursery_bytes == 0 || config->nursery_bytes >= NURSERY_MIN);
    if (strcmp(key, "markers") == 0)
        return gca_count_parse(value, &config->markers) == 0 && config->markers >= 1 &&
               config->markers <= GCA_MARKERS_MAX;
    return strcmp(key, "age") == 0 && config->boundary &&
           gca_count_parse(value, &config->age) == 0 && config->age <= AGE_MAX;
}
