/* Splits the surplus that each limit allows between the libgc programs under it. */
#pragma once

#include "model/daemon.h"

/* Sets the loan in every heap's bulletin. Takes over the balancer's arrays, in which the heaps'
 * weights and the levels are already set. */
void lend(struct daemon *daemon);
