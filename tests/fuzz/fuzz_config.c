/* Any text is either a configuration that can be applied, or an error that names its line. */
#include "fuzz.h"

#include "core/config.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct config config;
    char error[CONFIG_ERROR_MAX];

    if (config_parse((const char *)data, size, "f", &config, error) < 0) {
        HOLDS(strncmp(error, "f:", 2) == 0 && strtol(error + 2, NULL, 10) >= 1);
        return 0;
    }
    struct config_section section = config_match(&config, 2, "/system.slice/web.service");
    HOLDS(section.weight <= 10000 && config.heaps_per_user >= 1);
    HOLDS(section.floor.kind != GCA_AMOUNT_HUNDREDTHS ||
          gca_amount_bytes(section.floor, GIB, 0) <= GIB);
    config_clear(&config);
    return 0;
}
