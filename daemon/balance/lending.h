/* Splits each limit's pool of surplus into loans for the libgc programs under it. */
#pragma once

#include "balance/shares.h"

/* Sets the loan in every heap's published advice. `tables` must be as shares_divide left them,
 * since loans use the same levels and weights. This overwrites them. */
void lending_divide(struct registry *registry, struct balance_tables tables);

/* Checks that only borrowers have loans, and that the loans fit every pool. */
void lending_check(struct registry *registry);
