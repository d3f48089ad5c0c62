/* What keeps a program on libgc although its user asked for our collector. */
#pragma once

#include "protocol/messages.h"

/*
 * If something about the program, its libgc or its limits rules out `collector`, writes a clause
 * that says what, and returns true. With `cautious`, what only may go wrong counts too. Call it
 * once `abi_real` is complete.
 */
bool abi_find_obstacle(const char *collector, bool cautious, char reason[GCA_COLLECTOR_REASON_MAX]);
