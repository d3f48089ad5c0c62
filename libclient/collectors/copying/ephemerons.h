/*
 * Ephemerons during an evacuation. One whose key is not yet reached links itself into a list that
 * starts in the key's header, and becomes ready if the evacuator later reaches the key. A chain of
 * ephemerons therefore takes linear time, and no extra memory.
 */
#pragma once

#include "collectors/copying/evacuator.h"

/*
 * Makes an ephemeron wait for its key, or ready if the key has been reached. Only while no helper
 * is at work, since one might be copying the key.
 */
void gca_ephemeron_await(struct gca_evacuator *evacuator, struct gca_ephemeron *ephemeron);

/* Restores an awaited key's header, and makes the ephemerons that waited for it ready. */
void gca_ephemerons_wake(struct gca_evacuator *evacuator, char *key);

/* Takes a ready ephemeron, whose key and value the caller must scan; or returns NULL. */
struct gca_ephemeron *gca_ephemeron_next_ready(struct gca_evacuator *evacuator);

/* Clears the ephemerons that are still waiting. */
void gca_ephemerons_clear(struct gca_evacuator *evacuator);
