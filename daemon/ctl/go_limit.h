/* The fixed GOMEMLIMIT for Go programs that do not import our module. */
#pragma once

#include "system/base.h"

#define GO_LIMIT_VARIABLE "GOMEMLIMIT"
/* GOMEMLIMIT is ours, and not set by hand, as long as this variable has the same value. */
#define GO_LIMIT_COMPANION "GCADVISOR_GOMEMLIMIT"

/* Takes the values of the two variables, either of which may be NULL. */
bool go_limit_is_ours(const char *limit, const char *companion);

/* The value for programs in this process's cgroup, at most `cap_bytes`. UNLIMITED if the user has
 * set GOMEMLIMIT, or if no limit can be read. */
uint64_t go_limit_choose(uint64_t cap_bytes);
