/*
 * What the program does that moves stock libgc's collections, for both preloaded libraries. Any
 * thread may call; the counts need not be exact.
 */
#pragma once

#include "advice/advisor.h"

/* Looks at the loaded objects. Takes the loader's lock. */
void habits_start(void);

/* The program has registered a finalizer or a link. True if memory is due to be measured, since the
 * object may own some. `advisor` may be NULL until a step has been set. */
bool habits_note_registration(struct gca_advisor *advisor, bool finalizer);
void habits_note_measured(void);
void habits_set_measuring_step(uint64_t bytes);

/* Whether the program can give objects finalizers by allocating them. */
bool habits_registers_unseen(void);

void habits_note_reserve(uint64_t bytes);

/* The program calls GC_collect_a_little, which collects by libgc's rule however large the heap is.
 */
void habits_note_poll(void);

/* At the outermost GC_disable and GC_enable, with the bytes allocated since the last collection. */
void habits_note_disabled(uint64_t allocated_bytes);
void habits_note_enabled(uint64_t allocated_bytes);

void habits_end_cycle(uint64_t allocated_bytes);

/* libgc's version, and its settings as the program has them. */
struct habits_settings {
    unsigned version;
    bool no_dls, dont_expand;
};

/* Fills in the facts that are known here. */
void habits_describe(struct gca_stock_facts *facts, struct habits_settings settings,
                     uint64_t allocated_bytes);
