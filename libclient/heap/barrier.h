/*
 * The write barrier. The inline gca_store takes the slow path if
 *
 *     target_order[frame of the value] < source_order[frame of the object]
 *
 * Both tables start as the order table of the arena, which space.h fills. So a collector whose
 * spaces all have the same order never sees a store.
 */
#pragma once

#include "heap/heap.h"

/* Gives a thread tables under which every store takes the slow path (`all`), or none does. */
void gca_barrier_report(struct gca_mutator *mutator, bool all);
