/* Describes the Beltway configurations to the collector table. */
#include "collectors/family.h"

#include "collectors/copying/beltway/beltway.h"
#include "collectors/copying/beltway/config.h"

#define LISTED_AND_TESTED (GCA_PRESET_LISTED | GCA_PRESET_UNIT_TESTED)

/* Without a belt that is collected whole, a garbage cycle that spans increments may survive. */
static const struct gca_preset presets[] = {
    {"semispace", LISTED_AND_TESTED, .tune_order = 70},
    {"appel", LISTED_AND_TESTED | GCA_PRESET_BENCHMARKED, .tune_order = 30},
    {"fixed-nursery", LISTED_AND_TESTED, .tune_order = 80},
    {"older-first", LISTED_AND_TESTED | GCA_PRESET_INCOMPLETE, .tune_order = 110},
    {"older-first-mix", LISTED_AND_TESTED | GCA_PRESET_INCOMPLETE, .tune_order = 120},
    {"beltway:25.25", LISTED_AND_TESTED | GCA_PRESET_INCOMPLETE | GCA_PRESET_BENCHMARKED,
     .tune_order = 100},
    {"beltway:25.25.100", LISTED_AND_TESTED, .tune_order = 90},
    {"beltway:100.100.100", GCA_PRESET_UNIT_TESTED},
    {"beltway:10.40.100,time-to-die=64K,remset=200", GCA_PRESET_UNIT_TESTED},
    {"beltway:20.20,workers=2", GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {"appel,in-place,nursery=256K,workers=3", GCA_PRESET_UNIT_TESTED},
    {"beltway:1.1", GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {"older-first:5,elastic", GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {0},
};

static bool config_is_valid(const void *parsed)
{
    const struct gca_beltway_config *config = parsed;
    bool valid = config->belts >= 1 && config->belts <= GCA_BELTS_MAX;

    for (unsigned belt = 0; valid && belt < config->belts; belt++)
        valid = config->percent[belt] >= 1 && config->percent[belt] <= 100;
    return valid;
}

const struct gca_family gca_beltway_family = {
    .name = "beltway",
    .summary = "copying, by age: belts of increments that are collected oldest first",
    .forms = "semispace, appel, fixed-nursery[:X], older-first[:X], older-first-mix[:X], "
             "beltway:X.Y or beltway:X.Y.100, with X and Y from 1 to 100",
    .options = GCA_BELTWAY_OPTIONS,
    .presets = presets,
    .config_bytes = GCA_CONFIG_BYTES(struct gca_beltway_config),
    .read_name = gca_beltway_read_name,
    .create = gca_beltway_create,
    .read_option = gca_beltway_read_option,
    .config_is_valid = config_is_valid,
};
