/* Any text gives either a valid configuration, or a one-line error that names its source. */
#include "fuzz.h"

#include "collectors/table.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    struct gca_choice choice;

    HOLDS(text);
    if (gca_choose_collector("c", text, &choice) < 0) {
        HOLDS(gca_error()[0] == 'c' && !strpbrk(gca_error(), "\n\033"));
    } else if (gca_choice_is_conservative(&choice)) {
        HOLDS(choice.config.conservative.markers <= GCA_MARKERS_MAX);
    } else if (!strstr(choice.setup.collector, "regions") &&
               !strstr(choice.setup.collector, "connectivity")) {
        const struct gca_beltway_config *config = &choice.config.beltway;

        HOLDS(config->belts >= 1 && config->belts <= GCA_BELTS_MAX);
        for (unsigned belt = 0; belt < config->belts; belt++)
            HOLDS(config->percent[belt] >= 1 && config->percent[belt] <= 100);
    }
    free(text);
    return 0;
}
