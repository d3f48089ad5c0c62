/* Finds the memory outside the heap in which a C program may hold a pointer. */
#include "collectors/marksweep/state.h"

#include "system/lines.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A stack of the program's own making may be carved from a much larger mapping. */
#define FOREIGN_STACK_MAX (16 * MIB)

/* The first thread's arguments lie between its frames and the kernel's random bytes. */
#define ARGUMENTS_MAX (16 * MIB)

/* Which word after the thread pointer leads to the thread's blocks of thread-local data. */
#if defined(__GLIBC__) && (defined(__x86_64__) || defined(__aarch64__))
#define KNOWS_VECTOR true
#else
#define KNOWS_VECTOR false
#endif
#ifdef __x86_64__
#define VECTOR_WORD 1
#else
#define VECTOR_WORD 0
#endif

#define NOINLINE __attribute__((noinline))

void gca_context_open(struct gca_context *context)
{
    const char *random = (const char *)getauxval(AT_RANDOM); /* NOLINT(*-no-int-to-ptr) */
    pthread_attr_t attributes;
    size_t bytes;
    void *low;

    /* For the first thread this needs /proc. */
    context->stack_low = context->stack_high = random;
    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &low, &bytes);
        pthread_attr_destroy(&attributes);
        context->stack_low = low;
        context->stack_high = context->stack_low + bytes;
    }
    context->stack_grows =
        (uintptr_t)random + ARGUMENTS_MAX - (uintptr_t)context->stack_high < 2 * ARGUMENTS_MAX;
    context->thread_pointer = __builtin_thread_pointer();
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

NOINLINE void gca_context_save(struct gca_context *context)
{
    spill_registers(context, __builtin_frame_address(0));
    __asm__ volatile("" ::: "memory");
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

/* A stack that grows is mapped only as far down as it has, and the kernel keeps a gap below. */
static const char *lowest_of_stack(const struct gca_context *context)
{
    uintptr_t page = (uintptr_t)getpagesize();
    const char *low = context->stack_high - (uintptr_t)context->stack_high % page;

    if (!context->stack_grows)
        return context->stack_low;
    for (uintptr_t step = page << 16; step >= page; step /= 2)
        while (syscall(SYS_msync, low - step, step, MS_ASYNC) == 0)
            low -= step;
    return low;
}

static void mark_thread(struct gca_marker *marker, const struct gca_context *context)
{
    const char *pointer = context->stack_pointer;

    if (!pointer)
        return;
    const char *low = on_own_stack(context) ? pointer : lowest_of_stack(context);
    gca_mark_ambiguous(marker, context->saved, context->saved + GCA_SAVED_WORDS);
    if ((uintptr_t)pointer - (uintptr_t)low < (uintptr_t)(context->stack_high - low)) {
        gca_mark_ambiguous(marker, pointer, context->stack_high);
        return;
    }
    /* A coroutine or a signal stack. Where the thread left its own is not known. */
    struct gca_cell cell = gca_cell_at(marker->gc, pointer);
    uint64_t bytes = cell.block ? minus(cell.block->cell_bytes, (uint64_t)(pointer - cell.start))
                                : bytes_to_end_of_mapping(pointer);
    gca_mark_pointer(marker, pointer);
    gca_mark_ambiguous(marker, pointer, pointer + least(bytes, FOREIGN_STACK_MAX));
    gca_mark_ambiguous(marker, low, context->stack_high);
}

/* No call tells where another thread's data is, so this reads the GNU C library's vector of them.
 * An entry may be left from an unloaded library that had less, so its size is checked too. */
__attribute__((no_sanitize("address", "thread"))) static struct gca_segment
tls_of(const struct gca_context *context, const struct gca_segment *module)
{
    const struct entry {
        const char *start;
        void *allocation;
    } *vector = ((const struct entry *const volatile *)context->thread_pointer)[VECTOR_WORD];

    if (module->tls_module > (uintptr_t)vector[-1].start)
        return (struct gca_segment){0};
    struct entry entry = vector[module->tls_module];
    uintptr_t start = (uintptr_t)entry.start, end = (uintptr_t)context->thread_pointer;
    if (start == 0 || start == UINTPTR_MAX)
        return (struct gca_segment){0};
    if (entry.allocation)
        end = (uintptr_t)entry.allocation + malloc_usable_size(entry.allocation);
    return (struct gca_segment){entry.start,
                                end > start ? least(module->bytes, end - start) : module->bytes};
}

static void mark_tls(struct gca_marksweep *gc, const struct gca_segment *module)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &gc->heap->world.mutators, link) {
        const struct gca_context *context = &gca_allocator_of(mutator)->context;
        struct gca_segment block = *module;

        if (!pthread_equal(mutator->owner, pthread_self()))
            block = KNOWS_VECTOR && context->stack_pointer ? tls_of(context, module)
                                                           : (struct gca_segment){0};
        if (block.start)
            gca_mark_ambiguous(gc->marking.marker, block.start, block.start + block.bytes);
    }
}

static int list_object(struct dl_phdr_info *object, size_t size, void *argument)
{
    struct gca_marksweep *gc = argument;
    struct gca_segments *segments = gc->segments;
    bool wanted = !gc->host || gc->host->scans_static_data(object);
    uint64_t constant_from = 0, constant_to = 0;

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_GNU_RELRO) {
            constant_from = object->dlpi_phdr[i].p_vaddr;
            constant_to = constant_from + object->dlpi_phdr[i].p_memsz;
        }
    for (size_t i = 0; i < object->dlpi_phnum && segments->count < GCA_SEGMENTS_MAX; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];
        uint64_t from = part->p_vaddr == constant_from ? constant_to : part->p_vaddr;
        const char *start = (const char *)(object->dlpi_addr + from); /* NOLINT(*-no-int-to-ptr) */

        if (part->p_type == PT_TLS && object->dlpi_tls_modid)
            segments->list[segments->count++] =
                (struct gca_segment){object->dlpi_tls_data, part->p_memsz, object->dlpi_tls_modid};
        if (wanted && part->p_type == PT_LOAD && part->p_flags & PF_W)
            segments->list[segments->count++] =
                (struct gca_segment){start, minus(part->p_vaddr + part->p_memsz, from)};
    }
    return 0;
}

void gca_list_segments(struct gca_marksweep *gc)
{
    gc->segments->count = 0;
    dl_iterate_phdr(list_object, gc);
}

static void mark_segments(struct gca_marksweep *gc)
{
    for (size_t i = 0; i < gc->segments->count; i++) {
        const struct gca_segment *segment = &gc->segments->list[i];

        if (segment->tls_module)
            mark_tls(gc, segment);
        else
            gca_mark_ambiguous(gc->marking.marker, segment->start, segment->start + segment->bytes);
    }
}

/* Inside the loader's walk, where no thread that is still running can unload an object. */
static int list_and_mark(struct dl_phdr_info *object, size_t size, void *gc)
{
    (void)object, (void)size;
    gca_list_segments(gc);
    mark_segments(gc);
    return 1;
}

void gca_mark_ambiguous_roots(struct gca_marksweep *gc)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &gc->heap->world.mutators, link)
        if (pthread_equal(mutator->owner, pthread_self()))
            gca_context_save(&gca_allocator_of(mutator)->context);
    LIST_FOREACH(mutator, &gc->heap->world.mutators, link)
        mark_thread(gc->marking.marker, &gca_allocator_of(mutator)->context);
    if (gc->host)
        mark_segments(gc);
    else
        dl_iterate_phdr(list_and_mark, gc);
}
