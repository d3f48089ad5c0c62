/* libgc's toggle references: before each collection the program makes each one strong or weak. */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Needs the heap's lock. Returns an enum abi_status. */
int abi_toggle_refs_add(void *object, bool strong);

/* The steps of a collection. The first calls the program, so it runs before threads are suspended.
 * The last runs once the objects that await finalization are marked. */
void abi_toggle_refs_ask(void);
void abi_toggle_refs_mark_strong(struct gca_marker *marker);
void abi_toggle_refs_clear_dead(void);
