/* Describes `sticky` and `boundary` to the collector table. */
#include "collectors/family.h"

#include "collectors/marksweep/config.h"
#include "collectors/marksweep/marksweep.h"
#include "heap/features.h"

/* The unit tests' presets are `precise`, so that a test can rely on an object's death. */
static const struct gca_preset presets[] = {
    {"sticky", GCA_PRESET_LISTED | GCA_PRESET_BENCHMARKED, .tune_order = 10},
    {"sticky,dirty=none", GCA_PRESET_BENCHMARKED, .tune_order = 20},
    {"sticky,incremental", GCA_PRESET_BENCHMARKED},
    {"boundary", GCA_PRESET_LISTED | GCA_PRESET_BENCHMARKED, .tune_order = 130},
    {"sticky,precise,nursery=128K", GCA_PRESET_UNIT_TESTED},
    {"sticky,precise,dirty=kernel,queue,nursery=256K", GCA_PRESET_UNIT_TESTED},
    {"sticky,precise,dirty=none,markers=3", GCA_PRESET_UNIT_TESTED},
    {"boundary,precise,nursery=128K,predict", GCA_PRESET_UNIT_TESTED},
    {"boundary,precise,dirty=kernel,age=3,nursery=256K", GCA_PRESET_UNIT_TESTED},
    {"sticky,precise,incremental,nursery=64K", GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {"boundary,precise,incremental,nursery=64K", GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {"boundary,precise,incremental,dirty=kernel,nursery=64K",
     GCA_PRESET_UNIT_TESTED | GCA_PRESET_INCOMPLETE},
    {0},
};

static bool config_is_valid(const void *config)
{
    return ((const struct gca_marksweep_config *)config)->markers <= GCA_MARKERS_MAX;
}

static bool has_ambiguous_roots(const void *config)
{
    return !((const struct gca_marksweep_config *)config)->precise;
}

static bool relies_on_kernel(const void *config)
{
    enum gca_dirty_source dirty = ((const struct gca_marksweep_config *)config)->dirty;

    return dirty != GCA_DIRTY_BARRIER && dirty != GCA_DIRTY_NONE;
}

static const struct gca_feature_refusal refusals[] = {
    {GCA_TRACED_TYPES, "dirty=kernel|userfaultfd|soft-dirty",
     "the kernel's dirty pages miss pointers outside the heap; use dirty=barrier",
     relies_on_kernel},
    {0},
};

const struct gca_family gca_marksweep_family = {
    .name = "marksweep",
    .summary = "conservative generational mark-sweep, which moves nothing",
    .forms = "sticky, boundary",
    .options = GCA_MARKSWEEP_OPTIONS,
    .presets = presets,
    .config_bytes = GCA_CONFIG_BYTES(struct gca_marksweep_config),
    .read_name = gca_marksweep_read_name,
    .create = gca_marksweep_create,
    .read_option = gca_marksweep_read_option,
    .config_is_valid = config_is_valid,
    .has_ambiguous_roots = has_ambiguous_roots,
    .precise_option = "precise",
    .refusals = refusals,
    .can_replace_libgc = true,
};
