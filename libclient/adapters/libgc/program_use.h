/*
 * The ways in which the program uses libgc that change when stock libgc would collect. Both
 * preloaded libraries record them here, for the advisor's estimate of what stock would hold. Any
 * thread may call; the counts need not be exact.
 */
#pragma once

#include "advice/advisor.h"

/* Scans the loaded objects for static roots and imports. Takes the loader's lock. */
void program_use_start(void);

/* The program has registered a finalizer, or else a disappearing link. */
void program_use_note_registration(bool finalizer);

/* Whether the program imports a function such as GC_finalized_malloc, which gives an object a
 * finalizer without a call to any registration hook. */
bool program_use_has_unhooked_finalizers(void);

/* The program has expanded the heap in advance. Stock libgc fills that before it collects. */
void program_use_note_expansion(uint64_t bytes);

/* The program calls GC_collect_a_little. That collects as soon as libgc's trigger is reached, even
 * in a pre-expanded heap. */
void program_use_note_collect_a_little(void);

/* At the outermost GC_disable and GC_enable, with the bytes allocated since the last collection. */
void program_use_note_disabled(uint64_t allocated_bytes);
void program_use_note_enabled(uint64_t allocated_bytes);

/* At each collection, with the bytes allocated since the previous one. */
void program_use_end_cycle(uint64_t allocated_bytes);

/* libgc's version, and its settings as the program has them. */
struct program_use_settings {
    unsigned version;
    bool no_dls, dont_expand;
};

/* Fills in the facts that this module knows, and leaves the others as they are. */
void program_use_describe(struct gca_stock_facts *facts, struct program_use_settings settings,
                          uint64_t allocated_bytes);
