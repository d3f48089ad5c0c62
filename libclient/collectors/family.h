/*
 * The descriptor of a collector family: the collectors that one folder implements. A folder defines
 * one in its family.c, and table.c has one row for it. Error messages, `gcadvisorctl collectors`,
 * shell completion, `gcadvisorctl tune`, the tests and the benchmarks all take their lists from
 * these descriptors.
 */
#pragma once

#include "system/base.h"

struct gca_collector;
struct gca_heap;

/* The space that a struct gca_choice has for a family's configuration. */
#define GCA_FAMILY_CONFIG_MAX 128

/* The size of `type`. It fails to compile if that is more than GCA_FAMILY_CONFIG_MAX. */
#define GCA_CONFIG_BYTES(type)                                                                     \
    sizeof(char[sizeof(type) <= GCA_FAMILY_CONFIG_MAX ? (int)sizeof(type) : -1])

/* The lists that a preset is in. */
enum gca_preset_flags {
    /* A name with no options, which `gcadvisorctl collectors` prints and shells complete. The
     * system tests run every workload on it. */
    GCA_PRESET_LISTED = 1 << 0,
    /* The unit tests of the heap, and the trace fuzzer, run on it. */
    GCA_PRESET_UNIT_TESTED = 1 << 1,
    /* The benchmark that compares the collectors which a runtime might pick runs on it. */
    GCA_PRESET_BENCHMARKED = 1 << 2,
    /* Not a list: the unit tests must ask for a full collection before they expect all garbage to
     * be gone, because repeated partial collections may leave some. */
    GCA_PRESET_INCOMPLETE = 1 << 3,
};

/* One way to configure a collector of the family. */
struct gca_preset {
    const char *text; /* NAME[,OPTION...], as GCADVISOR_COLLECTOR takes it */
    unsigned flags;   /* of enum gca_preset_flags */
    /*
     * `tune` replays presets from the lowest order to the highest, and skips those with order 0. It
     * abandons a replay that is far slower than the best so far, so give a collector that is
     * usually fast a low order. The present orders are 10 to 130. A listed preset needs one.
     */
    unsigned tune_order;
};

/* Features that some or all of a family's collectors lack. No heap that needs one is made. */
struct gca_feature_refusal {
    uint64_t features;  /* of enum gca_feature, and GCA_TAGGING (heap/features.h) */
    const char *who;    /* the collectors, as `gcadvisorctl collectors` lists them */
    const char *reason; /* completes "WHO lacks FEATURE, because ..." */
    bool (*applies)(const void *config); /* NULL: to the whole family */
};

struct gca_family {
    const char *name;    /* of the folder */
    const char *summary; /* one line, for `gcadvisorctl collectors` */
    const char *forms;   /* the names that read_name accepts, as an error message lists them */
    const char *options; /* likewise for read_option; NULL if the family has no options */
    const struct gca_preset *presets; /* ends with {0} */

    /* `config` below is the family's own structure, of this size. It starts out zeroed. */
    size_t config_bytes;
    /* Returns false unless the name, which is in lower case, is a valid one of this family. */
    bool (*read_name)(const char *name, void *config);
    /* Returns NULL if there is no memory. `config` does not outlive the call. */
    struct gca_collector *(*create)(struct gca_heap *heap, const void *config);

    /* The remaining fields may be left out. */

    /* Returns false for an unknown key or a bad value. `value` is NULL if the option has no '='. */
    bool (*read_option)(const char *key, const char *value, void *config);
    /* States what `create` relies on. The tests and the fuzzer check it after every parse. */
    bool (*config_is_valid)(const void *config);

    /* For a conservative collector: whether this configuration scans ambiguous roots, which rules
     * out recording a trace, and the option that turns them off, which a replay adds. */
    bool (*has_ambiguous_roots)(const void *config);
    const char *precise_option;

    const struct gca_feature_refusal *refusals; /* ends with {0} */

    /* adapters/libgc-abi can run it in place of libgc. That adapter calls marksweep/ directly. */
    bool can_replace_libgc;
    /* It reads GCADVISOR_PROFILE, so `tune` adds that variable to the setting which it prints. */
    bool uses_profile;
    /* It is correct only if every field points to its declared targets, so `tune` does not replay
     * a trace that breaks a declaration. */
    bool relies_on_declared_targets;
};
