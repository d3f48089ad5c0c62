/* The policies' names, and their numbers in the protocol. */
#pragma once

#include "system/base.h"

#define GCA_POLICY_FORMS "adaptive, paper, or divisor:N with N from 1 to 1000"
#define GCA_DIVISOR_MAX 1000

/* These numbers are part of the protocol. */
enum gca_policy_kind {
    GCA_POLICY_UNSET,
    GCA_POLICY_ADAPTIVE,
    GCA_POLICY_PAPER,
    GCA_POLICY_DIVISOR,
};

struct gca_policy {
    uint32_t kind;    /* enum gca_policy_kind */
    uint32_t divisor; /* the N of divisor:N; otherwise 0 */
};

struct gca_policy_text {
    char text[24];
};

int gca_policy_parse(const char *text, struct gca_policy *policy);
struct gca_policy_text gca_policy_format(struct gca_policy policy);

/* Whether the policy is set, and is one that this release knows. */
bool gca_policy_is_valid(struct gca_policy policy);

/* `policy` if it is set and valid, otherwise `fallback`. */
struct gca_policy gca_policy_or(struct gca_policy policy, struct gca_policy fallback);

#define GCA_DEFAULT_POLICY ((struct gca_policy){GCA_POLICY_ADAPTIVE, 0})
