/* Keeps the added and the excluded ranges in two arrays, and marks around the excluded ones. */
#include "adapters/libgc-abi/static_roots.h"

#include "adapters/libgc/loaded_objects.h"
#include "system/error.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_CAPACITY 8

struct ranges {
    struct range {
        const char *start, *end;
    } * list;
    size_t count, capacity;
};

static struct ranges added;
static struct ranges excluded; /* in the order of their starts; they may overlap */
static abi_segment_filter *_Atomic segment_filter;

/* Returns false if there is no memory. */
static bool insert(struct ranges *ranges, size_t index, struct range range)
{
    if (ranges->count == ranges->capacity) {
        size_t capacity = 2 * ranges->capacity + FIRST_CAPACITY;
        struct range *list = reallocarray(ranges->list, capacity, sizeof(*list));

        if (!list)
            return false;
        ranges->list = list;
        ranges->capacity = capacity;
    }
    memmove(&ranges->list[index + 1], &ranges->list[index],
            (ranges->count++ - index) * sizeof(range));
    ranges->list[index] = range;
    return true;
}

void abi_static_roots_add(const char *start, const char *end)
{
    ABI_LOCKED;

    /* libgc keeps only the whole words, so a removal need cover no more than those. */
    start += -(uintptr_t)start % GCA_WORD;
    end -= (uintptr_t)end % GCA_WORD;
    if (start >= end)
        return;
    for (size_t i = 0; i < added.count; i++)
        if (added.list[i].start == start) {
            added.list[i].end = end > added.list[i].end ? end : added.list[i].end;
            return;
        }
    /* GC_add_roots cannot report failure, and to go on would free live objects. libgc aborts here
     * too. */
    if (!insert(&added, added.count, (struct range){start, end})) {
        gca_warn("there is no memory for a range of roots");
        abort();
    }
}

void abi_static_roots_remove(uintptr_t start, uintptr_t end)
{
    ABI_LOCKED;

    for (size_t i = added.count; i--;)
        if ((uintptr_t)added.list[i].start >= start && (uintptr_t)added.list[i].end <= end)
            added.list[i] = added.list[--added.count];
}

/* Without memory the range is still scanned, which can only retain garbage. */
void abi_static_roots_exclude(const char *start, const char *end)
{
    ABI_LOCKED;
    size_t index = 0;

    while (index < excluded.count && excluded.list[index].start < start)
        index++;
    if (start < end)
        insert(&excluded, index, (struct range){start, end});
}

void abi_static_roots_clear_exclusions(void)
{
    ABI_LOCKED;

    excluded.count = 0;
}

void abi_static_roots_set_filter(abi_segment_filter *filter)
{
    segment_filter = filter;
}

static int filter_for_libgc(const char *object_name, void *start, size_t bytes)
{
    abi_segment_filter *filter = segment_filter;

    if ((uintptr_t)&segment_filter - (uintptr_t)start < bytes)
        return false;
    return !filter || filter(object_name, start, bytes);
}

void abi_static_roots_hide_from_libgc(void)
{
    if (abi_real.register_has_static_roots_callback)
        abi_real.register_has_static_roots_callback(filter_for_libgc);
}

static char *start_of(const struct dl_phdr_info *object, const ElfW(Phdr) * segment)
{
    return (char *)(object->dlpi_addr + segment->p_vaddr); /* NOLINT(*-no-int-to-ptr) */
}

/* Neither libgc's data nor this library's holds a root. */
bool abi_static_roots_include(const struct dl_phdr_info *object, const ElfW(Phdr) * segment)
{
    if (abi_real.get_no_dls() || abi_real_is_object(object) ||
        loaded_object_contains(object, (uintptr_t)&added))
        return false;
    return !segment_filter ||
           segment_filter(object->dlpi_name, start_of(object, segment), segment->p_memsz);
}

static int holds_as_root(struct dl_phdr_info *object, size_t size, void *address)
{
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W &&
            *(uintptr_t *)address - (uintptr_t)start_of(object, segment) < segment->p_memsz)
            return abi_static_roots_include(object, segment);
    }
    return false;
}

bool abi_static_roots_is_temporary(const char *address)
{
    ABI_LOCKED;

    for (size_t i = 0; i < added.count; i++)
        if (added.list[i].start <= address && address < added.list[i].end)
            return false;
    return dl_iterate_phdr(holds_as_root, &(uintptr_t){(uintptr_t)address});
}

/* A word that is partly excluded is not scanned, since gca_mark_ambiguous takes only whole ones. */
void abi_static_roots_mark_range(struct gca_marker *marker, const void *start, const void *end)
{
    const char *from = start, *to = end;

    for (size_t i = 0; i < excluded.count && excluded.list[i].start < to; i++) {
        if (excluded.list[i].start > from)
            gca_mark_ambiguous(marker, from, excluded.list[i].start);
        if (excluded.list[i].end > from)
            from = excluded.list[i].end;
    }
    if (from < to)
        gca_mark_ambiguous(marker, from, to);
}

void abi_static_roots_mark_added(struct gca_marker *marker)
{
    for (size_t i = 0; i < added.count; i++)
        abi_static_roots_mark_range(marker, added.list[i].start, added.list[i].end);
}

static void print_ranges(const char *label, const struct ranges *ranges)
{
    for (size_t i = 0; i < ranges->count; i++)
        abi_real.printf("%s %p to %p\n", label, ranges->list[i].start, ranges->list[i].end);
}

void abi_static_roots_print(void)
{
    print_ranges("Roots added from", &added);
    print_ranges("Roots excluded from", &excluded);
}
