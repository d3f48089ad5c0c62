/*
 * There are two signs of an undeclared stack. A thread calls us from outside the stack that it
 * should be on. Or memory holds the return address that makecontext gives to a coroutine's first
 * function, which also reveals a suspended coroutine, and one whose stack is a local array.
 */
#include "heap/coroutines.h"

#include "heap/readable.h"

#include <string.h>
#include <ucontext.h>

/* How far above a scope we look for the top of its stack. Each search reads this much in vain if
 * the scope is in malloc memory, and a coroutine's outermost scope is seldom deeper. */
#define SEARCH_BYTES (64 * KIB)

/* A stack that can run the allocator has at least this much room below its frames. */
#define STACK_GAP_BYTES (4 * KIB)

/* More than makecontext writes, for a function without arguments. */
#define SAMPLE_STACK_WORDS 32

/* That return address, inverted so that we leave no copy of it to be found. 0 if unknown. */
static uintptr_t inverted_marker;

#if defined(__GLIBC__) && (defined(__x86_64__) || defined(__aarch64__))
/* A static program that does not use it need not link it. */
#pragma weak makecontext

static void find_marker(void)
{
    static uintptr_t stack[SAMPLE_STACK_WORDS];
    static ucontext_t sample;

    if (!makecontext)
        return;
    sample.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof(stack)};
    makecontext(&sample, find_marker, 0);
#ifdef __x86_64__
    inverted_marker =
        ~stack[((uintptr_t)sample.uc_mcontext.gregs[REG_RSP] - (uintptr_t)stack) / GCA_WORD];
#else
    inverted_marker = ~sample.uc_mcontext.regs[30];
#endif
    explicit_bzero(stack, sizeof(stack));
    explicit_bzero(&sample, sizeof(sample));
}
#else
static void find_marker(void)
{
}
#endif

static bool holds_marker(uintptr_t start, uintptr_t end)
{
    for (uintptr_t at = start; at < end; at += GCA_WORD) {
        uintptr_t inverted = ~(uintptr_t)gca_peek((const void *)at); /* NOLINT(*-int-to-ptr) */

        /* Otherwise the compiler would invert the marker once, and might spill it. */
        __asm__("" : "+r"(inverted));
        if (inverted == inverted_marker)
            return true;
    }
    return false;
}

bool gca_holds_coroutine(const struct gca_context *stack, const void *start, const void *end)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    const uintptr_t step = 4 * KIB; /* the smallest page */
    uintptr_t at = (uintptr_t)start & -GCA_WORD, limit = (uintptr_t)end & -GCA_WORD;
    struct gca_readable readable = {0};

    pthread_once(&once, find_marker);
    if (gca_context_stack_holds(stack, start)) {
        readable = (struct gca_readable){start, stack->stack_high};
        limit = min_u64(limit, (uintptr_t)stack->stack_high & -GCA_WORD);
    }
    for (uintptr_t next; inverted_marker && at < limit; at = next) {
        next = min_u64((at | (step - 1)) + 1, limit);
        if (!gca_is_readable(&readable, (const void *)at, next - at)) /* NOLINT(*-int-to-ptr) */
            return false;
        if (holds_marker(at, next))
            return true;
    }
    return false;
}

/* A program that declares fibers has markers everywhere, and they prove nothing. */
static bool finds_top(const struct gca_mutator *mutator, const char *start, uint64_t bytes)
{
    return !__atomic_load_n(&mutator->heap->stacks.had_fibers, __ATOMIC_RELAXED) &&
           gca_holds_coroutine(&mutator->fiber->context, start, start + bytes);
}

bool gca_on_different_stacks(const struct gca_mutator *mutator, const void *a, const void *b)
{
    const struct gca_context *stack = &mutator->fiber->context;
    const char *first = gca_context_real_address(stack, a);
    const char *second = gca_context_real_address(stack, b);
    const char *low = (uintptr_t)first < (uintptr_t)second ? first : second;
    const char *high = low == first ? second : first;
    uint64_t gap = (uintptr_t)high - (uintptr_t)low;
    bool holds_low = gca_context_stack_holds(stack, low);
    bool holds_high = gca_context_stack_holds(stack, high);

    /* Either the lower one is in an array, whose top lies between them, or the higher one is. */
    if (holds_low && holds_high)
        return finds_top(mutator, low, gap + (gap < STACK_GAP_BYTES ? 0 : SEARCH_BYTES));
    if (!mutator->on_undeclared_stacks)
        return (!holds_low && finds_top(mutator, low, SEARCH_BYTES)) ||
               (!holds_high && finds_top(mutator, high, SEARCH_BYTES));
    return holds_low || holds_high || gap >= STACK_GAP_BYTES || finds_top(mutator, low, gap);
}

bool gca_is_on_another_coroutine(const struct gca_mutator *mutator, const void *scope,
                                 const void *frame)
{
    const struct gca_context *stack = &mutator->fiber->context;
    const char *there = gca_context_real_address(stack, scope);
    const char *here = gca_context_real_address(stack, frame);

    if (gca_context_stack_holds(stack, there))
        return gca_context_stack_holds(stack, here) &&
               gca_on_different_stacks(mutator, here, there);
    if (!finds_top(mutator, there, SEARCH_BYTES))
        return false;
    if (gca_context_stack_holds(stack, here))
        return true;
    return (uintptr_t)here < (uintptr_t)there
               ? finds_top(mutator, here, (uintptr_t)there - (uintptr_t)here)
               : finds_top(mutator, there, (uintptr_t)here - (uintptr_t)there);
}

void gca_note_current_stack(struct gca_mutator *mutator)
{
    struct gca_context *stack = &mutator->fiber->context;
    const char *frame = __builtin_frame_address(0);

    if (gca_context_stack_holds(stack, frame) || mutator->on_undeclared_stacks ||
        mutator->heap->world.halt)
        return;
    if (stack->stack_grows) {
        const char *low = gca_context_lowest_address(stack);

        if (low < stack->stack_low)
            stack->stack_low = low;
        if (gca_context_stack_holds(stack, frame))
            return;
    }
    if (mutator->heap->features & GCA_CONSERVATIVE_STACKS)
        gca_heap_abort("a thread runs on the stack of a coroutine or fiber that the heap cannot "
                       "scan: GCA_CONSERVATIVE_STACKS needs gca_add_fiber for each stack, and "
                       "gca_switch_fiber before each switch");
    mutator->on_undeclared_stacks = true;
}
