/* The `divisor:N` policy: libgc's free space divisor. It keeps no state. */
#pragma once

#include "policy/rules.h"

extern const struct gca_rules gca_divisor_rules;
