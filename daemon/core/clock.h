/* The clock of all the daemon's deadlines. Only main.c, pass.c and server/ read it. */
#pragma once

#include "system/base.h"

static inline uint64_t now(void)
{
    return clock_ns(CLOCK_MONOTONIC);
}
