/*
 * The table through which the adapter calls the program's real libgc. The preloaded adapter fills
 * it in at run time. With LIBGC_LINKED, for a program that links both statically, the linker does.
 */
#pragma once

#include "adapters/libgc/libgc.h"

#include <stdatomic.h>

struct libgc {
/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define DECLARE(result, name, parameters) result(*name) parameters;
    LIBGC_INTERPOSED(DECLARE)
    LIBGC_REQUIRED(DECLARE)
    LIBGC_OPTIONAL(DECLARE)
#undef DECLARE
    void *const *least_plausible_heap_addr;
    void *const *greatest_plausible_heap_addr;
    const char *missing; /* a required function that this libgc lacks, or NULL */
    atomic_bool found;
};

extern struct libgc libgc;

/* Looks for the program's libgc and fills in the table. Returns false if there is none. */
bool libgc_search(void);

/* Like libgc_search, but costs one load once the table is filled in. */
static inline bool libgc_find(void)
{
    return atomic_load_explicit(&libgc.found, memory_order_acquire) || libgc_search();
}

/* Call at load time. Warns of a libgc that cannot be hooked. Cheap for a program that has none. */
void libgc_on_load(void);

/* Returns why the program is on libgc though GCADVISOR_COLLECTOR asks for one of ours, or NULL.
 * Warns if the variable names a collector and the replacement is not there to warn. */
const char *libgc_explain_collector(void);
