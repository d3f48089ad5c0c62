/* Finds the memory outside the heap in which a C program may hold a pointer, and marks from it. */
#include "collectors/marksweep/ambiguous.h"

#include "collectors/marksweep/mark.h"
#include "collectors/marksweep/thread.h"
#include "system/lines.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The most that is scanned of a stack which the program made itself. It may be a small part of a
 * much larger mapping. */
#define FOREIGN_STACK_MAX (16 * MIB)

/* The search for the end of the main stack starts with a step of this many pages. */
#define FIRST_PROBE_PAGES 65536

/* The kernel's default limit on a process's mappings is below this. */
#define SEGMENTS_MAX 65536

/* The GNU C library finds a thread's blocks of thread-local data through its dynamic thread vector
 * (DTV). DTV_WORD says which word after the thread pointer holds the vector's address. */
#if defined(__GLIBC__) && (defined(__x86_64__) || defined(__aarch64__))
#define CAN_READ_DTV true
#else
#define CAN_READ_DTV false
#endif
#ifdef __x86_64__
#define DTV_WORD 1
#else
#define DTV_WORD 0
#endif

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

/* The main stack is mapped only as far down as it has grown, and the kernel keeps a gap below it.
 * msync fails on a range with unmapped pages, so probing with it finds the lowest address. */
static const char *lowest_stack_address(const struct gca_context *context)
{
    uintptr_t page = (uintptr_t)getpagesize();
    const char *low = context->stack_high - (uintptr_t)context->stack_high % page;

    if (!context->stack_grows)
        return context->stack_low;
    for (uintptr_t step = page * FIRST_PROBE_PAGES; step >= page; step /= 2)
        while (syscall(SYS_msync, low - step, step, MS_ASYNC) == 0)
            low -= step;
    return low;
}

static void mark_thread(struct gca_marker *marker, const struct gca_context *context)
{
    const char *pointer = context->stack_pointer;

    if (!pointer)
        return;
    const char *low =
        gca_context_is_on_own_stack(context) ? pointer : lowest_stack_address(context);
    gca_mark_ambiguous(marker, context->saved, context->saved + GCA_SAVED_WORDS);
    if ((uintptr_t)pointer - (uintptr_t)low < (uintptr_t)(context->stack_high - low)) {
        gca_mark_ambiguous(marker, pointer, context->stack_high);
        return;
    }
    /* The thread runs on a coroutine's or a signal stack, which may be an object in the heap. We do
     * not know where it left its own stack, so all of that is scanned too. */
    struct gca_cell cell = gca_cell_at(marker->table, pointer);
    uint64_t bytes = cell.block ? sat_sub(cell.block->cell_bytes, (uint64_t)(pointer - cell.start))
                                : bytes_to_end_of_mapping(pointer);
    gca_mark_pointer(marker, pointer);
    gca_mark_ambiguous(marker, pointer, pointer + min_u64(bytes, FOREIGN_STACK_MAX));
    gca_mark_ambiguous(marker, low, context->stack_high);
}

/* No function returns another thread's block of thread-local data, so this reads the thread's DTV,
 * whose entry -1 holds its length. An entry may be left over from an unloaded library with a
 * smaller block, so the result is also bounded by the memory that the entry owns. */
__attribute__((no_sanitize("address", "thread"))) static struct gca_segment
tls_block_of(const struct gca_context *context, const struct gca_segment *module)
{
    const struct entry {
        const char *start;
        void *allocation;
    } *vector = ((const struct entry *const volatile *)context->thread_pointer)[DTV_WORD];

    if (module->tls_module > (uintptr_t)vector[-1].start)
        return (struct gca_segment){0};
    struct entry entry = vector[module->tls_module];
    uintptr_t start = (uintptr_t)entry.start, end = (uintptr_t)context->thread_pointer;
    if (start == 0 || start == UINTPTR_MAX)
        return (struct gca_segment){0};
    if (entry.allocation)
        end = (uintptr_t)entry.allocation + malloc_usable_size(entry.allocation);
    return (struct gca_segment){entry.start,
                                end > start ? min_u64(module->bytes, end - start) : module->bytes};
}

static void mark_tls(const struct root_scan *scan, const struct gca_segment *module)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &scan->world->mutators, link) {
        const struct gca_context *context = &gca_marksweep_thread_of(mutator)->context;
        struct gca_segment block = *module;

        if (!pthread_equal(mutator->owner, pthread_self()))
            block = CAN_READ_DTV && context->stack_pointer ? tls_block_of(context, module)
                                                           : (struct gca_segment){0};
        if (block.start)
            gca_mark_ambiguous(scan->marker, block.start, block.start + block.bytes);
    }
}

/* The RELRO part of a writable segment is constant after relocation, so it is left out. */
static int list_object(struct dl_phdr_info *object, size_t size, void *argument)
{
    const struct listing *listing = argument;
    struct gca_segments *segments = listing->segments;
    bool wanted = !listing->host || listing->host->scans_static_data(object);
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
        if (wanted && part->p_type == PT_LOAD && part->p_flags & PF_W)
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
            gca_mark_ambiguous(scan->marker, segment->start, segment->start + segment->bytes);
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

void gca_mark_ambiguous_roots(struct gca_marker *marker, struct gca_world *world,
                              struct gca_segments *segments, const struct gca_host *host)
{
    struct root_scan scan = {marker, world, segments};
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &world->mutators, link)
        if (pthread_equal(mutator->owner, pthread_self()))
            gca_context_save(&gca_marksweep_thread_of(mutator)->context);
    LIST_FOREACH(mutator, &world->mutators, link)
        mark_thread(marker, &gca_marksweep_thread_of(mutator)->context);
    if (host)
        mark_segments(&scan);
    else
        dl_iterate_phdr(list_and_mark, &scan);
}
