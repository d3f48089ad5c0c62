/* Reads the options of `connectivity`. */
#include "collectors/copying/connectivity/config.h"

#include "system/text.h"

#include <string.h>

bool gca_connectivity_read_name(const char *name, void *config)
{
    *(struct gca_connectivity_config *)config = (struct gca_connectivity_config){0};
    return strcmp(name, "connectivity") == 0;
}

bool gca_connectivity_read_option(const char *key, const char *value, void *result)
{
    static const char *const estimators[] = {[GCA_ESTIMATOR_COMBINED] = "combined",
                                             [GCA_ESTIMATOR_ROOTS] = "roots",
                                             [GCA_ESTIMATOR_DECAY] = "decay"};
    struct gca_connectivity_config *config = result;

    if (!value)
        return false;
    if (strcmp(key, "min-dead") == 0)
        return gca_size_parse(value, &config->min_dead_bytes) == 0;
    if (strcmp(key, "max-live") == 0)
        return gca_size_parse(value, &config->max_live_bytes) == 0;
    if (strcmp(key, "chooser") == 0)
        return (config->flow = strcmp(value, "flow") == 0) || strcmp(value, "greedy") == 0;
    for (size_t i = 0; strcmp(key, "estimator") == 0 && i < COUNT_OF(estimators); i++)
        if (strcmp(value, estimators[i]) == 0) {
            config->estimator = (enum gca_estimator)i;
            return true;
        }
    return false;
}
