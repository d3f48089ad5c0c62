/* Coroutines on makecontext, declared as fibers or not, and a way to see that an object died. */
#pragma once

#include "heap_fixture.h"

#include <ucontext.h>

#define STACK_BYTES (128 * KIB)
#define NOINLINE __attribute__((noinline))

/* AddressSanitizer is not told of these stacks. It would leave red zones after a longjmp on one,
 * and keep a coroutine's variables in fake frames that belong to a thread. */
#ifdef __SANITIZE_ADDRESS__
#define COROUTINES_MAY_THROW false

const char *sanitizer_options(void) __asm__("__asan_default_options");
const char *sanitizer_options(void)
{
    return "detect_stack_use_after_return=0";
}
#else
#define COROUTINES_MAY_THROW true
#endif

struct coroutine {
    struct fixture *fixture;
    struct gca_thread *thread; /* that resumed it last */
    void (*body)(struct coroutine *self);
    uint64_t number;
    struct gca_fiber *fiber; /* NULL if it is undeclared */
    ucontext_t context, resumer;
    bool ended, failed;
};

static struct coroutine *starting;

static inline void run_coroutine(void)
{
    struct coroutine *self = starting;

    self->body(self);
    self->ended = true;
    if (self->fiber)
        gca_switch_fiber(self->thread, NULL);
}

/* It lies in malloc memory, so that no scan of a stack finds the registers in its context. */
static inline struct coroutine *new_coroutine(struct fixture *fixture, void *stack, bool declared,
                                              void (*body)(struct coroutine *self))
{
    struct coroutine *self = calloc(1, sizeof(*self));

    *self = (struct coroutine){fixture, fixture->thread, body};
    if (declared)
        assert_int_equal(gca_add_fiber(fixture->heap, stack, STACK_BYTES, &self->fiber), 0);
    getcontext(&self->context);
    self->context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    self->context.uc_link = &self->resumer;
    makecontext(&self->context, run_coroutine, 0);
    return starting = self;
}

static inline void resume(struct coroutine *self)
{
    starting = self;
    if (self->fiber)
        gca_switch_fiber(self->thread, self->fiber);
    swapcontext(&self->resumer, &self->context);
}

static inline void yield(struct coroutine *self)
{
    if (self->fiber)
        gca_switch_fiber(self->thread, NULL);
    swapcontext(&self->context, &self->resumer);
}

static inline void finish(struct coroutine *self)
{
    while (!self->ended)
        resume(self);
    assert_false(self->failed);
    gca_remove_fiber(self->fiber);
    free(self);
}

static inline struct cell *new_cell(const struct fixture *fixture, struct gca_thread *thread,
                                    uint64_t number)
{
    struct cell *cell = gca_allocate(thread, fixture->cell);

    cell->number = number;
    return cell;
}

/* Collects, and reuses some of what was freed. */
static inline void disturb(const struct fixture *fixture, struct gca_thread *thread)
{
    for (int depth = GCA_PARTIAL; depth <= GCA_FULL; depth++) {
        gca_collect(thread, (enum gca_depth)depth);
        for (int i = 0; i < 8; i++)
            new_cell(fixture, thread, UINT64_MAX);
    }
}

/* The collector with `poison`, so that a lost object reads wrongly at once, and with `verify`. */
static inline const char *checked(const char *collector)
{
    static char text[128];

    snprintf(text, sizeof(text), "%s,poison,verify", collector);
    return text;
}

/* Whether a full collection clears the weak reference in root 0. */
static inline bool referent_dies(struct fixture *fixture)
{
    gca_collect(fixture->thread, GCA_FULL);
    return !gca_ephemeron_key(fixture->thread, fixture->root[0]);
}
