/*
 * The write barrier's slow path, which marks cards. The inline part, in <gcadvisor/heap.h>, comes
 * here for a store into a frame that has survived a collection; under `sticky`, only if the value
 * points into a frame with new objects.
 *
 * During incremental marking it comes here for any store into a frame that was in use when marking
 * began, and the overwritten pointer is logged. This is a snapshot-at-the-beginning barrier, in
 * place of the paper's virtual snapshot. A heap with tracers marks cards instead: see
 * incremental.h.
 *
 * An object with a tracer may keep its pointers anywhere, so the card of its header stands for all.
 */
#pragma once

#include "heap/heap.h"

/* These two need no lock. The first also does the store. The second keeps an object alive that the
 * thread has read from a weak reference during incremental marking. */
void gca_card_barrier_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value);
void gca_card_barrier_log(struct gca_mutator *mutator, char *value);

/* These need no lock either. The first replaces gca_card_barrier_store in a heap with tracers. */
void gca_card_barrier_store_traced(struct gca_mutator *mutator, char *object, gca_slot *slot,
                                   char *value);
void gca_card_barrier_will_write(struct gca_mutator *mutator, char *object, char *start,
                                 size_t bytes);

/* Marks the objects in the thread's log. Needs the heap's lock. */
void gca_card_barrier_flush(struct gca_mutator *mutator);

/* Points the thread's inline barrier at the tables that apply now. */
void gca_card_barrier_arm(struct gca_mutator *mutator);

struct gca_cards;

/* For the verifier: whether every partial collection that threatens `target` scans this slot. */
bool gca_card_barrier_covers(const struct gca_cards *cards, char *object, const void *slot,
                             const char *target);
