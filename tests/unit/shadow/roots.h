/* The sets of roots, and the random walk by which the mutator finds objects. */
#pragma once

#include "shadow/graph.h"

/* Registers and removes the roots that are not on a stack. */
void shadow_open_roots(struct shadow *shadow);
void shadow_close_roots(struct shadow *shadow);

/* Tells the shadow of roots that the heap knows by other means, and gives them random values. */
void shadow_add_root_set(struct shadow *shadow, struct slots slots);

/* Forgets the sets whose edges lie in this memory. */
void shadow_drop_root_sets(struct shadow *shadow, const void *memory, size_t bytes);

/* Takes a random walk from a root. Through an ephemeron, it may revive an object. */
struct reference shadow_pick(struct shadow *shadow);

void shadow_set_root(struct shadow *shadow, struct reference target);
void shadow_resize_roots(struct shadow *shadow);
void shadow_replace_pin(struct shadow *shadow);

/* The trunk is the one large array that shadow_enlarge keeps alive; otherwise no object. */
struct reference shadow_trunk(struct shadow *shadow);
void shadow_set_trunk(struct shadow *shadow, struct reference trunk);
