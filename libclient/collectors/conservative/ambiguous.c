/* Finds the memory outside the heap in which a C program may hold a pointer. */
#include "collectors/conservative/state.h"

#include "system/lines.h"

#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A stack of the program's own making may be carved from a much larger mapping. */
#define FOREIGN_STACK_MAX (16 * MIB)

#define NOINLINE __attribute__((noinline))

void gca_context_open(struct gca_context *context)
{
    pthread_attr_t attributes;
    size_t bytes;
    void *low;

    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &low, &bytes);
        pthread_attr_destroy(&attributes);
        context->stack_low = low;
        context->stack_high = context->stack_low + bytes;
    } else {
        /* The first thread needs /proc for that. The kernel puts these bytes above its frames. */
        context->stack_high = (const char *)getauxval(AT_RANDOM); /* NOLINT(*-no-int-to-ptr) */
    }
}

static bool on_own_stack(const struct gca_context *context)
{
    return (uintptr_t)context->stack_pointer >= (uintptr_t)context->stack_low &&
           (uintptr_t)context->stack_pointer < (uintptr_t)context->stack_high;
}

NOINLINE __attribute__((no_sanitize("address", "thread"))) static void
copy_frames(struct gca_context *context, const void *outer_frame)
{
    const volatile uintptr_t *from = __builtin_frame_address(0);

    context->stack_pointer = __builtin_frame_address(0);
    const void *end = on_own_stack(context) ? context->stack_high : outer_frame;
    for (size_t i = 0; i < GCA_SAVED_WORDS; i++)
        context->saved[i] = (uintptr_t)&from[i] < (uintptr_t)end ? from[i] : 0;
}

/* Not setjmp, which scrambles some registers. */
NOINLINE static void spill_registers(struct gca_context *context, const void *outer_frame)
{
    __builtin_unwind_init();
    copy_frames(context, outer_frame);
    __asm__ volatile("" ::: "memory");
}

static int note_tls(struct dl_phdr_info *object, size_t size, void *argument)
{
    struct gca_context *context = argument;

    (void)size;
    if (object->dlpi_tls_data && context->tls_blocks < GCA_TLS_BLOCKS_MAX)
        context->tls[context->tls_blocks++] =
            (struct gca_tls_block){object->dlpi_phdr, object->dlpi_tls_data};
    return 0;
}

NOINLINE void gca_context_save(struct gca_context *context)
{
    spill_registers(context, __builtin_frame_address(0));
    context->tls_blocks = 0;
    dl_iterate_phdr(note_tls, context);
}

NOINLINE void gca_wipe_stack(void)
{
    char used[8 * KIB];

    explicit_bzero(used, sizeof(used));
}

static uint64_t bytes_to_end_of_mapping(const char *address)
{
    struct gca_lines maps;
    uint64_t bytes = 0;

    if (gca_lines_open(&maps, "/proc/thread-self", "maps") < 0)
        return -(uintptr_t)address % (uintptr_t)getpagesize();
    for (char *line; !bytes && (line = gca_lines_next(&maps));)
        if (strtoull(line, &line, 16) <= (uintptr_t)address)
            bytes = minus(strtoull(line + 1, NULL, 16), (uintptr_t)address);
    gca_lines_close(&maps);
    return bytes;
}

/* The first thread's stack is mapped only as far down as it has grown. */
static const char *lowest_mapped(const struct gca_context *context)
{
    uintptr_t page = (uintptr_t)getpagesize();
    const char *low = context->stack_high - (uintptr_t)context->stack_high % page;

    for (uintptr_t step = page << 16; step >= page; step /= 2)
        while (minus((uintptr_t)low, (uintptr_t)context->stack_low) >= step &&
               syscall(SYS_msync, low - step, step, MS_ASYNC) == 0)
            low -= step;
    return low;
}

static void mark_thread(struct gca_marker *marker, const struct gca_context *context)
{
    const char *from = context->stack_pointer;

    if (!from)
        return;
    gca_mark_ambiguous(marker, context->saved, context->saved + GCA_SAVED_WORDS);
    if (!on_own_stack(context) || !context->stack_low) {
        /* A coroutine or a signal stack. Where the thread left its own is not known. */
        struct gca_cell cell = gca_cell_at(marker->gc, from);
        uint64_t bytes = cell.block ? minus(cell.block->cell_bytes, (uint64_t)(from - cell.start))
                                    : bytes_to_end_of_mapping(from);

        gca_mark_pointer(marker, from);
        gca_mark_ambiguous(marker, from, from + least(bytes, FOREIGN_STACK_MAX));
        from = lowest_mapped(context);
    }
    gca_mark_ambiguous(marker, from, context->stack_high);
}

static void mark_tls(struct gca_conservative *gc, const void *object, size_t bytes)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &gc->heap->world.mutators, link) {
        const struct gca_context *context = &gca_allocator_of(mutator)->context;

        for (unsigned i = 0; context->stack_pointer && i < context->tls_blocks; i++)
            if (context->tls[i].object == object)
                gca_mark_ambiguous(gc->marking.marker, context->tls[i].start,
                                   context->tls[i].start + bytes);
    }
}

/* Inside the loader's walk, where no other thread can unload the object. */
static int mark_object(struct dl_phdr_info *object, size_t size, void *argument)
{
    struct gca_conservative *gc = argument;
    bool wanted = !gc->host || gc->host->scans_static_data(object);
    uint64_t constant_from = 0, constant_to = 0;

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_GNU_RELRO) {
            constant_from = object->dlpi_phdr[i].p_vaddr;
            constant_to = constant_from + object->dlpi_phdr[i].p_memsz;
        }
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];
        const char *base = (const char *)object->dlpi_addr; /* NOLINT(*-no-int-to-ptr) */
        uint64_t from = part->p_vaddr == constant_from ? constant_to : part->p_vaddr;

        if (part->p_type == PT_TLS)
            mark_tls(gc, object->dlpi_phdr, part->p_memsz);
        if (wanted && part->p_type == PT_LOAD && part->p_flags & PF_W)
            gca_mark_ambiguous(gc->marking.marker, base + from, base + part->p_vaddr + part->p_memsz);
    }
    return 0;
}

void gca_mark_ambiguous_roots(struct gca_conservative *gc)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &gc->heap->world.mutators, link)
        if (pthread_equal(mutator->owner, pthread_self()))
            gca_context_save(&gca_allocator_of(mutator)->context);
    LIST_FOREACH(mutator, &gc->heap->world.mutators, link)
        mark_thread(gc->marking.marker, &gca_allocator_of(mutator)->context);
    dl_iterate_phdr(mark_object, gc);
}
