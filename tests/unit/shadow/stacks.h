/* Runs the mutator's steps in nested calls, on the thread's own stack and on fibers. */
#pragma once

#include "shadow/graph.h"

void shadow_open_stacks(struct shadow *shadow, void (*step)(struct shadow *shadow));
void shadow_close_stacks(struct shadow *shadow);

/* These are steps. Other steps run before they return, maybe on other threads. */
void shadow_call(struct shadow *shadow);
void shadow_switch_stack(struct shadow *shadow);

/* Removes a suspended fiber in the middle of its calls. */
void shadow_abandon_fiber(struct shadow *shadow);
