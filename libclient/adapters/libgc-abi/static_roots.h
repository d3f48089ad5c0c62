/* Static roots: the loaded objects' data and the ranges that the program adds, less exclusions. */
#pragma once

#include "adapters/libgc-abi/heap.h"

void abi_static_roots_set_filter(abi_segment_filter *filter);

/* For a program that stays on libgc: leaves this library's data out of libgc's roots, and applies
 * the program's filter to the rest. libgc collects less often the more roots it has, so our data
 * could make a small program need more memory. */
void abi_static_roots_hide_from_libgc(void);

/* These take the heap's lock. */
void abi_static_roots_add(const char *start, const char *end);
/* Removes the added ranges that lie wholly within [start, end]. */
void abi_static_roots_remove(uintptr_t start, uintptr_t end);
void abi_static_roots_exclude(const char *start, const char *end);
void abi_static_roots_clear_exclusions(void);
/* Whether an address is a root only because it is in a loaded object's data. */
bool abi_static_roots_is_temporary(const char *address);

/* The rest need the heap's lock. */

/* The hooks `scans_static_data` and `mark_static_data` of struct gca_host. */
bool abi_static_roots_include(const struct dl_phdr_info *object, const ElfW(Phdr) * segment);
void abi_static_roots_mark_range(struct gca_marker *marker, const void *start, const void *end);

void abi_static_roots_mark_added(struct gca_marker *marker);
/* Lists the added and the excluded ranges on libgc's standard output. */
void abi_static_roots_print(void);
