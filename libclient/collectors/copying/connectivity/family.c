/* Describes `connectivity` to the collector table. */
#include "collectors/family.h"

#include "collectors/copying/connectivity/connectivity.h"

static const struct gca_preset presets[] = {
    {"connectivity", GCA_PRESET_LISTED | GCA_PRESET_UNIT_TESTED | GCA_PRESET_BENCHMARKED,
     .tune_order = 60},
    {"connectivity,chooser=flow,estimator=decay,elastic", GCA_PRESET_UNIT_TESTED},
    {0},
};

const struct gca_family gca_connectivity_family = {
    .name = "connectivity",
    .summary = "copying, by partitions of the type graph, with no write barrier",
    .forms = "connectivity",
    .options = GCA_CONNECTIVITY_OPTIONS,
    .presets = presets,
    .config_bytes = GCA_CONFIG_BYTES(struct gca_connectivity_config),
    .read_name = gca_connectivity_read_name,
    .create = gca_connectivity_create,
    .read_option = gca_connectivity_read_option,
    .relies_on_declared_targets = true,
};
