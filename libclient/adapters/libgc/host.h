/* What both preloaded libraries need to know about the program that hosts them. */
#pragma once

#include <stdbool.h>

/* A symbol that every libgc defines, and that neither of our libraries does. */
#define LIBGC_SIGNATURE "GC_get_version"

/* The replacement exports a text of this name: why it left the program on libgc, once it has. */
#define REPLACEMENT_REASON "GC_ADVISOR_REASON"

/* Returns a handle to a libgc that is already loaded, which keeps it loaded; or NULL. */
void *libgc_open(void);

/* Whether this value of GCADVISOR_COLLECTOR, which may be NULL, leaves the program on its libgc. */
bool libgc_is_own_collector(const char *name);

/* Whether the value, which may be NULL, leaves the choice of collector to us. */
bool libgc_is_auto_collector(const char *name);
