/*
 * GC_push_other_roots: the procedure with which a program adds roots to each collection. libgc's
 * default one pushes the threads' stacks, and programs call it from their own. It must not run in a
 * libgc that was never initialized, so we put ours in its place before the program can read it.
 */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Installs our default procedure, which calls libgc's until abi_other_roots_open. It does not
 * decide the mode. Returns false if the program has already written the variable itself. */
bool abi_other_roots_adopt(void);
/* Once our collector serves the program. */
void abi_other_roots_open(void);

/* These work in any mode. */
abi_callback *abi_other_roots_get(void);
void abi_other_roots_set(abi_callback *procedure);

/* Calls the program's procedure, and marks from the stacks even if that does not ask for it. */
void abi_other_roots_mark(struct gca_marker *marker);

/* The marker to which the calling thread's GC_push_ functions go; NULL unless it is marking. */
extern ABI_HIDDEN ABI_THREAD_LOCAL struct gca_marker *abi_pushing_marker;
