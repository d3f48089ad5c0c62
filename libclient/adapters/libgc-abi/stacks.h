/*
 * The threads' stacks as roots. A program that switches stacks states the bottom of the one in use,
 * and pushes the others itself (see other_roots.h). The thread that started the collector keeps
 * its bottom in the variable GC_stackbottom, which the program may write at any time.
 */
#pragma once

#include "adapters/libgc-abi/suspend.h"

/* For a thread that is attaching, under the heap's lock. */
void abi_stacks_init(struct abi_thread *thread);

/* For the calling thread. Before the collector starts, this is kept until the thread attaches. */
void abi_stacks_set_signal_stack(const char *start, size_t bytes);

/* Marks from every thread's registers and stack, while the world is stopped. */
void abi_stacks_mark(struct gca_marker *marker);

/* Moves the calling thread's bottom out to `frame`, if the thread has returned past it. */
static inline void abi_stacks_cover(const char *frame)
{
    if (abi_self.thread && (uintptr_t)*abi_self.thread->bottom < (uintptr_t)frame)
        *abi_self.thread->bottom = frame;
}
