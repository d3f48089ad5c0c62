/* Checks of what libgc promises. Each prints a number, or ends the program and names the cause. */
#pragma once

#include "commands.h"

#define GC_THREADS
#include <gc/gc.h>

#define NOINLINE __attribute__((noinline))

/* gc_checks.c. Allocates enough garbage for several partial collections of a small nursery. */
void churn(void);
/* Overwrites the stale addresses below the caller's frame. */
void clear_dead_stack(void);
/* Calls churn, and then makes a full collection from a stack that holds no stale addresses. */
void collect_hard(void);

/* Makes a full collection, and starts a new count of the partial ones that follow. */
void start_counting_partial_collections(void);
/* The command that returns that count. */
long partial_collections(long unused);

/* gc_debug.c. The debug allocators and the pointer checks. */
extern const struct command debug_commands[];

/* gc_weak.c. The order of finalizers, links and toggle references. */
extern const struct command weak_commands[];

/* gc_control.c. Events, statistics and options. */
extern const struct command control_commands[];

/* gc_stopping.c. Threads that are suspended, that block, or that fork. */
extern const struct command stopping_commands[];

/* gc_holding.c. Each returns 1 if an object survives when only the named place points to it. */
extern const struct command holding_commands[];

/* gc_hazards.c. Each returns 1 if the collector withstands the named interference. */
extern const struct command hazard_commands[];

/* gc_kinds.c. Descriptors, mark and disclaim procedures, and inline free lists. */
extern const struct command kind_commands[];

/* gc_roots.c. Roots and stacks that the program declares. */
extern const struct command root_commands[];

/* gc_services.c. Allocation, finalizers, links and dirty-page tracking. */
extern const struct command service_commands[];
