/* Checks of what libgc promises its programs. Each answers 1, or ends the program with the cause.
 */
#pragma once

#include "commands.h"

#define GC_THREADS
#include <gc/gc.h>

#define NOINLINE __attribute__((noinline))

/* gc_checks.c. Garbage enough for several partial collections of a small nursery. */
void churn(void);
/* Then a full collection, from a stack that holds no old addresses. */
void collect_hard(void);

/* gc_holding.c. Whether an object survives when only this holds it: 1 or 0. */
extern const struct command holding_commands[];

/* gc_hazards.c. What must neither hang nor lose count. */
extern const struct command hazard_commands[];

/* gc_services.c */
extern const struct command service_commands[];
