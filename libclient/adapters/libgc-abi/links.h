/* libgc's disappearing links: words that the collector clears when a given object dies. */
#pragma once

#include <stdbool.h>

enum abi_link_kind {
    ABI_SHORT_LINK, /* cleared as soon as the object is unreachable from the roots */
    ABI_LONG_LINK,  /* cleared only when no finalizer can resurrect the object either */
};

/* All need the heap's lock. The first two return an enum abi_status. */
int abi_links_add(enum abi_link_kind kind, void **link, const void *object);
int abi_links_move(enum abi_link_kind kind, void **from, void **to);
/* Returns false if the link was not registered. */
bool abi_links_remove(enum abi_link_kind kind, void **link);

/* The steps of a collection. `threatens_old` is as in struct gca_host. */
void abi_links_clear_dead(enum abi_link_kind kind, bool threatens_old);
/* When marking is over: forgets the links that lie inside dead objects. The others become old. */
void abi_links_age(bool threatens_old);

/* Lists the links in libgc's output. */
void abi_links_print(enum abi_link_kind kind);
