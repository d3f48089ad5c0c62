/* A thread's stack and registers, recorded so that another thread can scan them while it waits. */
#pragma once

#include "system/base.h"

/* Enough for the spilled registers and the few innermost stack frames. */
#define GCA_SAVED_WORDS 128

/* Only the thread itself writes its context, except to clear `stack_pointer`. */
struct gca_context {
    const char *stack_low, *stack_high;
    bool stack_grows; /* the main thread's stack, which passes `stack_low` if its limit is raised */
    const void *thread_pointer;
    /* It may point into a coroutine's or a signal stack. If NULL, the thread is not scanned. */
    const char *stack_pointer;
    /* A copy of the registers and the innermost frames, which a blocking thread will overwrite. */
    uintptr_t saved[GCA_SAVED_WORDS];
    size_t saved_words;
};

/* These describe the calling thread. All but the first are async-signal-safe. */
void gca_context_init(struct gca_context *context);
void gca_context_save(struct gca_context *context);
/* Much cheaper, for a caller that has spilled its registers in a frame that will last. */
void gca_context_save_stack_pointer(struct gca_context *context);

/* Zeroes the stack below the caller, where addresses left by marking would keep garbage alive. */
void gca_clear_dead_stack(void);

/* Whether an address lies in the stack with which the thread began. */
static inline bool gca_context_stack_holds(const struct gca_context *context, const void *address)
{
    return (uintptr_t)address >= (uintptr_t)context->stack_low &&
           (uintptr_t)address < (uintptr_t)context->stack_high;
}
