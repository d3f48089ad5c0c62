/* Describes `regions` to the collector table. */
#include "collectors/family.h"

#include "collectors/copying/regions/regions.h"

static const struct gca_preset presets[] = {
    {"regions", GCA_PRESET_LISTED | GCA_PRESET_UNIT_TESTED, .tune_order = 40},
    {"regions:counted", GCA_PRESET_LISTED, .tune_order = 50},
    {"regions:counted,nursery=256K", GCA_PRESET_UNIT_TESTED},
    {0},
};

const struct gca_family gca_regions_family = {
    .name = "regions",
    .summary = "generational copying, with regions for the long-lived objects that a profile names",
    .forms = "regions[:counted]",
    .options = GCA_REGIONS_OPTIONS,
    .presets = presets,
    .config_bytes = GCA_CONFIG_BYTES(struct gca_regions_config),
    .read_name = gca_regions_read_name,
    .create = gca_regions_create,
    .read_option = gca_regions_read_option,
    .uses_profile = true,
};
