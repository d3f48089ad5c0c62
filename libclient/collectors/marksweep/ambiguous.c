/* Finds the memory outside the heap in which a C program may hold a pointer, and marks from it. */
#include "collectors/marksweep/ambiguous.h"

#include "collectors/marksweep/mark.h"
#include "collectors/marksweep/tls.h"
#include "heap/stacks.h"
#include "system/lines.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The most that is scanned of a stack which the program made itself. It may be a small part of a
 * much larger mapping. */
#define FOREIGN_STACK_MAX (16 * MIB)

/* The kernel's default limit on a process's mappings is below this. */
#define SEGMENTS_MAX 65536

struct gca_segment {
    const char *start; /* for thread-local data, the listing thread's block, or NULL */
    size_t bytes;
    size_t tls_module; /* 0 for static data */
};

/* The arguments of the two dl_iterate_phdr callbacks. */
struct listing {
    struct gca_segments *segments;
    const struct gca_host *host;
};

struct root_scan {
    struct gca_marker *marker;
    struct gca_world *world;
    struct gca_segments *segments;
    void (*mark_static_data)(struct gca_marker *marker, const void *start, const void *end);
};

bool gca_segments_open(struct gca_segments *segments)
{
    segments->list = gca_map_table(SEGMENTS_MAX * sizeof(*segments->list));
    return segments->list;
}

void gca_segments_close(struct gca_segments *segments)
{
    if (segments->list)
        munmap(segments->list, SEGMENTS_MAX * sizeof(*segments->list));
}

/* Without /proc, only the rest of the page is known to be mapped. */
static uint64_t bytes_to_end_of_mapping(const char *address)
{
    struct gca_lines maps;
    uint64_t bytes = 0;

    if (gca_lines_open(&maps, "/proc/thread-self", "maps") < 0)
        return -(uintptr_t)address % (uintptr_t)getpagesize();
    for (char *line; !bytes && (line = gca_lines_next(&maps));)
        if (strtoull(line, &line, 16) <= (uintptr_t)address)
            bytes = sat_sub(strtoull(line + 1, NULL, 16), (uintptr_t)address);
    gca_lines_close(&maps);
    return bytes;
}

/* The thread runs on a coroutine's or a signal stack, which may be an object in the heap. */
static const char *guess_bottom(const struct gca_marker *marker, const char *pointer)
{
    struct gca_cell cell = gca_cell_at(marker->table, pointer);
    uint64_t bytes = cell.block ? sat_sub(cell.block->cell_bytes, (uint64_t)(pointer - cell.start))
                                : bytes_to_end_of_mapping(pointer);

    return pointer + min_u64(bytes, FOREIGN_STACK_MAX);
}

/* Whether the stated bottom can be that of the stack in use. It is not if the program has switched
 * stacks without saying so, or has returned from the frame that it gave as the bottom. */
static bool bottom_is_plausible(const struct gca_context *context, struct gca_stack stack)
{
    const char *page = stack.pointer - (uintptr_t)stack.pointer % (uintptr_t)getpagesize();

    if ((uintptr_t)stack.bottom <= (uintptr_t)stack.pointer)
        return false;
    if (gca_context_stack_holds(context, stack.bottom - 1))
        return gca_context_stack_holds(context, stack.pointer);
    return syscall(SYS_msync, page, stack.bottom - page, MS_ASYNC) == 0;
}

void gca_mark_stack(struct gca_marker *marker, const struct gca_context *context,
                    struct gca_stack stack)
{
    gca_mark_ambiguous(marker, context->saved, context->saved + context->saved_words);
    gca_mark_pointer(marker, stack.pointer);
    /* A host may name the lowest address that the stack could reach. Reading it would grow it. */
    if (stack.pointer != context->stack_pointer &&
        gca_context_stack_holds(context, stack.pointer)) {
        const char *low = gca_context_lowest_address(context);

        stack.pointer = stack.pointer < low ? low : stack.pointer;
    }
    bool known = bottom_is_plausible(context, stack);
    if (known && !stack.is_signal_stack) {
        gca_mark_ambiguous(marker, stack.pointer, stack.bottom);
        return;
    }
    const char *low = gca_context_stack_holds(context, stack.pointer) && !known
                          ? stack.pointer
                          : gca_context_lowest_address(context);
    if (!known &&
        (uintptr_t)stack.pointer - (uintptr_t)low < (uintptr_t)(context->stack_high - low)) {
        gca_mark_ambiguous(marker, stack.pointer, context->stack_high);
        return;
    }
    /* We do not know where the thread left its own stack, so all of that is scanned too. */
    gca_mark_ambiguous(marker, stack.pointer,
                       known ? stack.bottom : guess_bottom(marker, stack.pointer));
    gca_mark_ambiguous(marker, low, context->stack_high);
}

static void mark_tls(const struct root_scan *scan, const struct gca_segment *module)
{
    struct gca_mutator *mutator;

    GCA_LIST_FOR_EACH(mutator, &scan->world->mutators, link) {
        const struct gca_context *context = &mutator->own.context;
        struct gca_tls_block block = {module->start, module->bytes};

        if (!pthread_equal(mutator->owner, pthread_self()))
            block = context->stack_pointer ? gca_tls_block_of(context->thread_pointer,
                                                              module->tls_module, module->bytes)
                                           : (struct gca_tls_block){0};
        if (block.start)
            gca_mark_ambiguous(scan->marker, block.start, block.start + block.bytes);
    }
}

/* The RELRO part of a writable segment is constant after relocation, so it is left out. */
static int list_object(struct dl_phdr_info *object, size_t size, void *argument)
{
    const struct listing *listing = argument;
    struct gca_segments *segments = listing->segments;
    uint64_t relro_from = 0, relro_to = 0;

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_GNU_RELRO) {
            relro_from = object->dlpi_phdr[i].p_vaddr;
            relro_to = relro_from + object->dlpi_phdr[i].p_memsz;
        }
    for (size_t i = 0; i < object->dlpi_phnum && segments->count < SEGMENTS_MAX; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];
        uint64_t from = part->p_vaddr == relro_from ? relro_to : part->p_vaddr;
        const char *start = (const char *)(object->dlpi_addr + from); /* NOLINT(*-no-int-to-ptr) */

        if (part->p_type == PT_TLS && object->dlpi_tls_modid)
            segments->list[segments->count++] =
                (struct gca_segment){object->dlpi_tls_data, part->p_memsz, object->dlpi_tls_modid};
        if (part->p_type == PT_LOAD && part->p_flags & PF_W &&
            (!listing->host || listing->host->scans_static_data(object, part)))
            segments->list[segments->count++] =
                (struct gca_segment){start, sat_sub(part->p_vaddr + part->p_memsz, from)};
    }
    return 0;
}

void gca_segments_list(struct gca_segments *segments, const struct gca_host *host)
{
    segments->count = 0;
    dl_iterate_phdr(list_object, &(struct listing){segments, host});
}

static void mark_segments(const struct root_scan *scan)
{
    for (size_t i = 0; i < scan->segments->count; i++) {
        const struct gca_segment *segment = &scan->segments->list[i];

        if (segment->tls_module)
            mark_tls(scan, segment);
        else
            scan->mark_static_data(scan->marker, segment->start, segment->start + segment->bytes);
    }
}

/* Runs once, inside dl_iterate_phdr. The loader's lock then keeps threads that are still running
 * from unloading an object between the listing and the marking. */
static int list_and_mark(struct dl_phdr_info *object, size_t size, void *argument)
{
    const struct root_scan *scan = argument;

    (void)object, (void)size;
    gca_segments_list(scan->segments, NULL);
    mark_segments(scan);
    return 1;
}

static void mark_context(void *marker, const struct gca_context *context)
{
    gca_mark_stack(marker, context, (struct gca_stack){context->stack_pointer});
}

void gca_mark_ambiguous_roots(struct gca_marker *marker, struct gca_heap *heap,
                              struct gca_segments *segments, const struct gca_host *host)
{
    struct gca_world *world = &heap->world;

    if (host) {
        mark_segments(&(struct root_scan){marker, world, segments, host->mark_static_data});
        return;
    }
    /* With that feature, the stacks' objects are among the pins. */
    if (!(heap->features & GCA_CONSERVATIVE_STACKS))
        gca_stacks_for_each(heap, mark_context, marker);
    dl_iterate_phdr(list_and_mark,
                    &(struct root_scan){marker, world, segments, gca_mark_ambiguous});
}
