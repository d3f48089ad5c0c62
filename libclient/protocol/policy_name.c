/* Parses and prints policy names. */
#include "protocol/policy_name.h"

#include "system/lines.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

int gca_policy_parse(const char *text, struct gca_policy *policy)
{
    static const char prefix[] = "divisor:";
    uint64_t divisor;

    if (strcasecmp(text, "adaptive") == 0) {
        *policy = GCA_DEFAULT_POLICY;
        return 0;
    }
    if (strcasecmp(text, "paper") == 0) {
        *policy = (struct gca_policy){GCA_POLICY_PAPER, 0};
        return 0;
    }
    if (strncasecmp(text, prefix, strlen(prefix)) != 0)
        return -EINVAL;
    const char *rest = gca_parse_digits(text + strlen(prefix), &divisor);
    if (!rest || *rest || divisor < 1 || divisor > GCA_DIVISOR_MAX)
        return -EINVAL;
    *policy = (struct gca_policy){GCA_POLICY_DIVISOR, (uint32_t)divisor};
    return 0;
}

struct gca_policy_text gca_policy_format(struct gca_policy policy)
{
    struct gca_policy_text result = {"adaptive"};

    if (policy.kind == GCA_POLICY_PAPER)
        snprintf(result.text, sizeof(result.text), "paper");
    else if (policy.kind == GCA_POLICY_DIVISOR)
        snprintf(result.text, sizeof(result.text), "divisor:%u", policy.divisor);
    return result;
}

bool gca_policy_is_valid(struct gca_policy policy)
{
    if (policy.kind == GCA_POLICY_DIVISOR)
        return policy.divisor >= 1 && policy.divisor <= GCA_DIVISOR_MAX;
    return policy.kind == GCA_POLICY_ADAPTIVE || policy.kind == GCA_POLICY_PAPER;
}

struct gca_policy gca_policy_or(struct gca_policy policy, struct gca_policy fallback)
{
    if (!gca_policy_is_valid(policy))
        return fallback;
    if (policy.kind != GCA_POLICY_DIVISOR)
        policy.divisor = 0;
    return policy;
}
