/* Handles, conservative local variables, and fibers that are switched by swapcontext. */
#include "shadow/stacks.h"

#include "shadow/roots.h"
#include "shadow/slots.h"

#include <ucontext.h>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

#define FIBERS 3
#define FIBER_BYTES (120 * KIB) /* collections run on it; malloc would map anything larger */
#define DEPTH_MAX 4
#define LOCALS 4
#define SCRUBBED_WORDS 128
#define MEAN_CALL_STEPS 60

_Static_assert((FIBERS + 1) * (2 * DEPTH_MAX + 1) < ROOT_SETS_MAX * 3 / 4,
               "each call adds two sets of roots, and each switch one");

struct stack {
    struct gca_fiber *fiber; /* NULL for the thread's own stack, and in an unused entry */
    void *memory;
    unsigned depth;
    uint64_t register_copy; /* what a register held at the switch; no collector sees this */
    ucontext_t context;
    void *sanitizer_fiber;
};

struct stacks {
    struct stack own, fibers[FIBERS], *current;
    void (*step)(struct shadow *shadow);
};

/* makecontext passes no pointer. */
static _Thread_local struct shadow *switching;

static bool is_conservative(const struct shadow *shadow)
{
    return shadow->features & GCA_CONSERVATIVE_STACKS;
}

static inline __attribute__((always_inline)) void tell_sanitizer(struct stack *from,
                                                                 struct stack *to)
{
#ifdef __SANITIZE_THREAD__
    from->sanitizer_fiber = __tsan_get_current_fiber();
    if (!to->sanitizer_fiber)
        to->sanitizer_fiber = __tsan_create_fiber(0);
    __tsan_switch_to_fiber(to->sanitizer_fiber, 0);
#else
    (void)from, (void)to;
#endif
}

/* As a signal handler might, this overwrites what gca_switch_fiber left below the stack pointer. */
static __attribute__((noinline, no_stack_protector)) void scrub_stack(void)
{
    volatile uint64_t words[SCRUBBED_WORDS];

    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = 0;
}

/* swapcontext saves registers outside the stack, and one of them may be all that names an object.
 */
static void switch_to(struct shadow *shadow, struct stack *to)
{
    struct stack *from = shadow->stacks->current;
    struct edge edge;

    if (is_conservative(shadow))
        shadow_add_root_set(shadow, (struct slots){AMBIGUOUS, &from->register_copy, 1, 1, &edge});
    uint64_t held = from->register_copy;
    __asm__ volatile("" : "+r"(held));
    shadow->stacks->current = to;
    switching = shadow;
    gca_switch_fiber(shadow->thread, to->fiber);
    scrub_stack();
    tell_sanitizer(from, to);
    swapcontext(&from->context, &to->context);
    expect(shadow, held == from->register_copy, "a register was changed");
    shadow_drop_root_sets(shadow, &edge, sizeof(edge));
}

/* When the steps run out, a fiber stays suspended here, and the thread's own stack unwinds. */
static bool take_step(struct shadow *shadow)
{
    struct stacks *stacks = shadow->stacks;

    while (!shadow->steps_left || shadow->fault) {
        if (stacks->current == &stacks->own)
            return false;
        switch_to(shadow, &stacks->own);
    }
    shadow->steps_left--;
    stacks->step(shadow);
    return true;
}

void shadow_mutate(struct shadow *shadow, unsigned steps)
{
    shadow->steps_left = steps;
    while (take_step(shadow))
        continue;
}

void shadow_call(struct shadow *shadow)
{
    struct stack *stack = shadow->stacks->current;
    bool tagged = shadow->tagging.tag_mask && one_in(shadow, 2);
    uint64_t handles[LOCALS], variables[LOCALS];
    struct edge edges[2][LOCALS];
    struct gca_scope scope;

    if (stack->depth == DEPTH_MAX)
        return;
    stack->depth++;
    shadow_add_root_set(shadow,
                        (struct slots){tagged ? TAGGED : PLAIN, handles, 1, LOCALS, edges[0]});
    if (is_conservative(shadow))
        shadow_add_root_set(shadow, (struct slots){AMBIGUOUS, variables, 1, LOCALS, edges[1]});
    gca_scope_open(shadow->thread, &scope, handles, LOCALS | (tagged ? GCA_TAGGED : 0));
    while (take_step(shadow) && !one_in(shadow, MEAN_CALL_STEPS))
        continue;
    gca_scope_close(shadow->thread, &scope);
    shadow_drop_root_sets(shadow, edges, sizeof(edges));
    stack->depth--;
}

static void run_fiber(void)
{
    for (struct shadow *shadow = switching;;)
        take_step(shadow);
}

static void start_fiber(struct shadow *shadow, struct stack *stack)
{
    stack->memory = or_abort(malloc(FIBER_BYTES));
    getcontext(&stack->context);
    stack->context.uc_stack = (stack_t){.ss_sp = stack->memory, .ss_size = FIBER_BYTES};
    makecontext(&stack->context, run_fiber, 0);
    expect(shadow, gca_add_fiber(shadow->heap, stack->memory, FIBER_BYTES, &stack->fiber) == 0,
           gca_error());
}

static void end_fiber(struct shadow *shadow, struct stack *stack)
{
    if (stack->fiber)
        gca_remove_fiber(stack->fiber);
    if (stack->memory)
        shadow_drop_root_sets(shadow, stack->memory, FIBER_BYTES);
#ifdef __SANITIZE_THREAD__
    if (stack->sanitizer_fiber)
        __tsan_destroy_fiber(stack->sanitizer_fiber);
#endif
    free(stack->memory);
    *stack = (struct stack){0};
}

void shadow_switch_stack(struct shadow *shadow)
{
    struct stacks *stacks = shadow->stacks;
    size_t index = random_under(shadow, FIBERS + 1);
    struct stack *to = index < FIBERS ? &stacks->fibers[index] : &stacks->own;

    if (index < FIBERS && !to->memory)
        start_fiber(shadow, to);
    if (to != stacks->current && !shadow->fault)
        switch_to(shadow, to);
}

void shadow_abandon_fiber(struct shadow *shadow)
{
    struct stack *stack = &shadow->stacks->fibers[random_under(shadow, FIBERS)];

    if (stack != shadow->stacks->current)
        end_fiber(shadow, stack);
}

void shadow_open_stacks(struct shadow *shadow, void (*step)(struct shadow *shadow))
{
    struct stacks *stacks = shadow->stacks = or_abort(calloc(1, sizeof(*stacks)));

    stacks->current = &stacks->own;
    stacks->step = step;
}

void shadow_close_stacks(struct shadow *shadow)
{
    for (size_t i = 0; i < FIBERS; i++)
        end_fiber(shadow, &shadow->stacks->fibers[i]);
    free(shadow->stacks);
}
