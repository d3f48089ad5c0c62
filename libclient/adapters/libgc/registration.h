/*
 * What both preloaded libraries do when the program registers a finalizer or a disappearing link.
 * The object may own malloc memory or a file descriptor, which only a collection gives back, so a
 * registration is the time to check on those. Any thread may call; races only make a check early
 * or late.
 */
#pragma once

#include "advice/advisor.h"

/*
 * Counts the registration, and orders a collection if file descriptors are running out. Returns
 * true if the caller should call registration_consult, provided that it can collect here.
 * While `advisor` is NULL, it only counts.
 */
bool registration_note(struct gca_advisor *advisor, bool finalizer);

/* Expires the advisor's measurement of memory, and calls `consult` to ask for advice and follow
 * it. The time that this takes limits how often registration_note returns true. */
void registration_consult(struct gca_advisor *advisor, void (*consult)(void));

/* Memory is due to be measured each time it grows by this much. UNLIMITED means never. */
void registration_set_measuring_step(uint64_t bytes);
