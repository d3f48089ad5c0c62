/* The daemon's optional configuration; gcadvisor.conf(5) gives the format. */
#pragma once

#include "protocol/policy_name.h"
#include "system/text.h"

#define CONFIG_BYTES_MAX MIB
#define CONFIG_ERROR_MAX 768

/* The settings of one section. What it does not set is zero. */
struct rule {
    char *unit;           /* a pattern; or */
    char *cgroup;         /* a pattern; neither for [Advisor] */
    bool names_directory; /* `cgroup` was written below /sys/fs/cgroup, which is left out of it */
    struct gca_policy policy;
    uint64_t weight;
    struct gca_amount reserve, surplus, floor, ceiling;
};

#define WEIGHT_DEFAULT 100

struct config {
    struct rule general;
    uint64_t heaps_per_user;
    struct rule *rules;
    size_t rule_count;
};

#define CONFIG_DEFAULTS ((struct config){.heaps_per_user = 1024})

/* On failure these leave `config` untouched and write "FILE:LINE: cause" to `error`. */
int config_parse(const char *text, size_t bytes, const char *file, struct config *config,
                 char error[CONFIG_ERROR_MAX]);
int config_load(const char *file, struct config *config, char error[CONFIG_ERROR_MAX]);
void config_clear(struct config *config);

/* All that the sections say of the v1 or v2 cgroup at `path`, later ones over earlier ones. */
struct rule config_match(const struct config *config, int version, const char *path);
