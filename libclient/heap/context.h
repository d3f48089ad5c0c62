/* A stack and its registers, recorded so that another thread can scan them while it waits. */
#pragma once

#include "system/base.h"

/* Enough for the spilled registers and the few innermost stack frames. */
#define GCA_SAVED_WORDS 128

/* Only the thread itself writes its context, except to clear `stack_pointer`. */
struct gca_context {
    const char *stack_low, *stack_high;
    bool stack_grows; /* the main thread's stack, which passes `stack_low` if its limit is raised */
    bool may_have_guard; /* a fiber's stack, whose lowest pages may be unreadable */
    const void *thread_pointer;
    void *fake_stack; /* where AddressSanitizer keeps the local variables, or NULL */
    /* It may point into a coroutine's or a signal stack. If NULL, the thread is not scanned. */
    const char *stack_pointer;
    /* A copy of the registers and the innermost frames, which a blocking thread will overwrite. */
    uintptr_t *saved; /* room for GCA_SAVED_WORDS */
    size_t saved_words;
};

/* These describe the calling thread. All but the first are async-signal-safe. */
void gca_context_init(struct gca_context *context, uintptr_t *saved);
void gca_context_save(struct gca_context *context);
/* Much cheaper, for a caller that has spilled its registers in a frame that will last. */
void gca_context_save_stack_pointer(struct gca_context *context);

/* The lowest address from which the whole stack can be read, without growing it. */
const char *gca_context_lowest_address(const struct gca_context *context);

/* The calling thread's value for `fake_stack`. */
void *gca_fake_stack(void);
/* If a fake frame holds the address, gives its bounds and returns its real frame; else NULL. */
const char *gca_context_fake_frame(const struct gca_context *context, const void *address,
                                   void **start, void **end);
/* The address itself, unless it is in a fake frame. */
const char *gca_context_real_address(const struct gca_context *context, const void *address);

/* Zeroes the stack below the caller, where addresses left by marking would keep garbage alive. */
void gca_clear_dead_stack(void);

/* Whether an address lies within the bounds of this stack. */
static inline bool gca_context_stack_holds(const struct gca_context *context, const void *address)
{
    return (uintptr_t)address >= (uintptr_t)context->stack_low &&
           (uintptr_t)address < (uintptr_t)context->stack_high;
}
