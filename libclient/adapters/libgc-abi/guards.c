/* Writes and checks the headers and guard words of debug objects. */
#include "adapters/libgc-abi/guards.h"

/* Arbitrary, and no valid addresses. A guard also depends on its object's address, so that a copy
 * of another object's guard is wrong. */
#define HEADER_GUARD UINT64_C(0xa5c3e1f00f1e3c5a)
#define END_GUARD UINT64_C(0x96b4d2e11e2d4b69)
/* Fills a freed object. It is easy to recognize in a debugger, and faults if it is followed. */
#define FREED_WORD UINT64_C(0xdeadbeefdeadbeef)

/* A collection reports no more objects than this, like libgc's. */
#define REPORTS_MAX 20

/* The end of the header. The origin precedes it, unless libgc was built with short headers. */
struct header {
    size_t bytes; /* the size of the whole cell once the object is freed */
    uint64_t guard;
};

static bool in_use; /* guarded by the heap's lock */

static char *object_in(struct gca_cell cell)
{
    return cell.start + abi_real.get_debug_header_size();
}

static struct header *header_of(struct gca_cell cell)
{
    return (struct header *)(void *)object_in(cell) - 1;
}

static struct abi_origin *origin_of(struct gca_cell cell)
{
    if (abi_real.get_debug_header_size() < sizeof(struct abi_origin) + sizeof(struct header))
        return NULL;
    return (struct abi_origin *)(void *)header_of(cell) - 1;
}

static uint64_t *word_after(struct gca_cell cell, size_t bytes)
{
    return (uint64_t *)(void *)(object_in(cell) + bytes + -bytes % GCA_WORD);
}

static uint64_t *last_word(struct gca_cell cell)
{
    return (uint64_t *)(void *)(cell.start + cell.block->cell_bytes) - 1;
}

static size_t overhead_bytes(void)
{
    return abi_real.get_debug_header_size() + GCA_WORD;
}

size_t abi_guards_request_bytes(size_t bytes)
{
    return sat_add(bytes, overhead_bytes());
}

void *abi_guards_write(struct gca_cell cell, size_t bytes, struct abi_origin origin)
{
    ABI_LOCKED;

    in_use = true;
    if (origin_of(cell))
        *origin_of(cell) = origin;
    *header_of(cell) = (struct header){bytes, HEADER_GUARD ^ (uintptr_t)cell.start};
    *word_after(cell, bytes) = *last_word(cell) = END_GUARD ^ (uintptr_t)cell.start;
    return object_in(cell);
}

bool abi_guards_precede(struct gca_cell cell, const void *object)
{
    return object == object_in(cell) && cell.block->cell_bytes >= overhead_bytes();
}

static bool has_intact_header(struct gca_cell cell)
{
    return header_of(cell)->guard == (HEADER_GUARD ^ (uintptr_t)cell.start) &&
           header_of(cell)->bytes <= cell.block->cell_bytes - overhead_bytes();
}

enum abi_guards_state abi_guards_examine(struct gca_cell cell)
{
    const struct header *header = header_of(cell);
    uint64_t end_guard = END_GUARD ^ (uintptr_t)cell.start;
    bool has_header_guard = header->guard == (HEADER_GUARD ^ (uintptr_t)cell.start);

    if (has_header_guard && header->bytes == cell.block->cell_bytes)
        return ABI_GUARDS_FREED;
    if (*last_word(cell) != end_guard)
        return has_header_guard ? ABI_GUARDS_DAMAGED : ABI_GUARDS_MISSING;
    return has_intact_header(cell) && *word_after(cell, header->bytes) == end_guard
               ? ABI_GUARDS_INTACT
               : ABI_GUARDS_DAMAGED;
}

/* The origin lies before the header's guard, so it is trusted only while that is intact. */
void abi_guards_report(struct gca_cell cell, enum abi_guards_state state, const char *finder)
{
    const struct abi_origin *origin = origin_of(cell);
    void *object = object_in(cell);

    if (state == ABI_GUARDS_FREED)
        abi_real.err_printf("%s: the object at %p was previously deallocated\n", finder, object);
    else if (!has_intact_header(cell))
        abi_real.err_printf("%s: the header of the object at %p is smashed\n", finder, object);
    else
        abi_real.err_printf("%s: the guard after the object at %p is smashed (%s:%d, %lu bytes)\n",
                            finder, object, origin && origin->file ? origin->file : "unknown",
                            origin ? (int)origin->line : 0, (unsigned long)header_of(cell)->bytes);
}

size_t abi_guards_object_bytes(struct gca_cell cell)
{
    return min_u64(header_of(cell)->bytes, cell.block->cell_bytes - overhead_bytes());
}

/* A mark procedure may still be given the cell, and expects zeros in one that is free. */
void abi_guards_note_freed(struct gca_cell cell)
{
    ABI_LOCKED;
    uint64_t filler = gca_kind_is_defined(cell.block->kind) ? 0 : FREED_WORD;

    *header_of(cell) =
        (struct header){cell.block->cell_bytes, HEADER_GUARD ^ (uintptr_t)cell.start};
    for (uint64_t *word = word_after(cell, 0); word <= last_word(cell); word++)
        *word = filler;
}

static void check_cell(void *start, size_t bytes, void *data)
{
    struct gca_cell cell = abi_cell_at(start);
    unsigned *reports = data;

    if (*reports < REPORTS_MAX && bytes >= overhead_bytes() &&
        abi_guards_examine(cell) == ABI_GUARDS_DAMAGED) {
        abi_guards_report(cell, ABI_GUARDS_DAMAGED, "GC");
        ++*reports;
    }
}

void abi_guards_check_heap(void)
{
    unsigned reports = 0;

    if (in_use)
        gca_hosted_visit_marked(&abi_collector, check_cell, &reports);
}
