/* Finds the bounds of the calling thread's stack, and saves its registers. */
#include "heap/context.h"

#include "heap/readable.h"
#include "system/thread.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* About the depth of stack that a collection uses. */
#define DEAD_STACK_BYTES (8 * KIB)

/* The search for the end of the main stack starts with a step of this many pages. */
#define FIRST_PROBE_PAGES 65536

#define NOINLINE __attribute__((noinline))

/* These are NULL unless the program runs under AddressSanitizer. */
__attribute__((weak)) void *current_fake_stack(void) __asm__("__asan_get_current_fake_stack");
__attribute__((weak)) void *find_fake_frame(void *fake_stack, const void *address, void **start,
                                            void **end) __asm__("__asan_addr_is_in_fake_stack");

void gca_context_init(struct gca_context *context, uintptr_t *saved)
{
    /* For the main thread, glibc reads all of /proc/self/maps. */
    static _Thread_local struct gca_stack_bounds stack;

    if (stack.low == stack.high)
        stack = gca_stack_bounds();
    context->saved = saved;
    context->stack_low = stack.low;
    context->stack_high = stack.high;
    context->stack_grows = stack.grows;
    context->thread_pointer = __builtin_thread_pointer();
}

/* On a stack whose end is unknown, only the words up to `outer_frame` are sure to be mapped. */
NOINLINE GCA_UNSANITIZED static void copy_frames(struct gca_context *context,
                                                 const void *outer_frame)
{
    const volatile uintptr_t *from = __builtin_frame_address(0);

    context->stack_pointer = __builtin_frame_address(0);
    const void *end = gca_context_stack_holds(context, context->stack_pointer) ? context->stack_high
                                                                               : outer_frame;
    size_t words =
        min_u64(sat_sub((uintptr_t)end, (uintptr_t)from) / sizeof(*from), GCA_SAVED_WORDS);
    uintptr_t *saved = context->saved;
    for (size_t i = 0; i < words; i++)
        saved[i] = from[i];
    context->saved_words = words;
}

/* setjmp would not do, because it mangles some registers. The empty asm statements here and below
 * prevent a tail call, which would pop the frame too early. */
NOINLINE static void spill_registers(struct gca_context *context, const void *outer_frame)
{
    __builtin_unwind_init();
    copy_frames(context, outer_frame);
    __asm__ volatile("" ::: "memory");
}

NOINLINE void gca_context_save(struct gca_context *context)
{
    spill_registers(context, __builtin_frame_address(0));
    __asm__ volatile("" ::: "memory");
}

NOINLINE void gca_context_save_stack_pointer(struct gca_context *context)
{
    context->stack_pointer = __builtin_frame_address(0);
    context->saved_words = 0;
}

static const char *lowest_readable(const struct gca_context *context)
{
    uintptr_t page = (uintptr_t)getpagesize();
    struct gca_readable readable = {0};
    const char *low = context->stack_high;

    while (low > context->stack_low && gca_is_readable(&readable, low - 1, 1))
        low -= min_u64(((uintptr_t)low - 1) % page + 1, (uint64_t)(low - context->stack_low));
    return low;
}

/* The main stack is mapped only as far down as it has grown, and the kernel keeps a gap below it.
 * msync fails on a range with unmapped pages, so probing with it finds the lowest address. */
const char *gca_context_lowest_address(const struct gca_context *context)
{
    uintptr_t page = (uintptr_t)getpagesize();
    const char *low = context->stack_high - (uintptr_t)context->stack_high % page;

    if (context->may_have_guard)
        return lowest_readable(context);
    if (!context->stack_grows)
        return context->stack_low;
    for (uintptr_t step = page * FIRST_PROBE_PAGES; step >= page; step /= 2)
        while (syscall(SYS_msync, low - step, step, MS_ASYNC) == 0)
            low -= step;
    return low;
}

void *gca_fake_stack(void)
{
    return current_fake_stack ? current_fake_stack() : NULL;
}

const char *gca_context_fake_frame(const struct gca_context *context, const void *address,
                                   void **start, void **end)
{
    return context->fake_stack ? find_fake_frame(context->fake_stack, address, start, end) : NULL;
}

const char *gca_context_real_address(const struct gca_context *context, const void *address)
{
    const char *real = gca_context_fake_frame(context, address, NULL, NULL);

    return real ? real : address;
}

NOINLINE void gca_clear_dead_stack(void)
{
    char dead[DEAD_STACK_BYTES];

    explicit_bzero(dead, sizeof(dead));
}
