/* Ranges of roots that the program has added. */
#include "adapters/libgc-abi/abi.h"

#include <dlfcn.h>
#include <stdlib.h>

static struct range {
    char *start, *end;
} * ranges;
static size_t count, capacity;

void abi_mark_roots(struct gca_marker *marker)
{
    for (size_t i = 0; i < count; i++)
        gca_mark_ambiguous(marker, ranges[i].start, ranges[i].end);
}

static void remove_within(uintptr_t start, uintptr_t end)
{
    for (size_t i = count; i--;)
        if ((uintptr_t)ranges[i].start >= start && (uintptr_t)ranges[i].end <= end)
            ranges[i] = ranges[--count];
}

void GC_add_roots(void *start, void *end)
{
    OR_LIBGC(add_roots, start, end);
    ABI_CALL;

    for (size_t i = 0; i < count; i++)
        if (ranges[i].start == start) {
            ranges[i].end = (char *)end > ranges[i].end ? end : ranges[i].end;
            return;
        }
    if (count == capacity &&
        !(ranges = reallocarray(ranges, capacity = 2 * capacity + 8, sizeof(*ranges)))) {
        /* The call cannot fail, and going on would free live objects. libgc ends here too. */
        gca_tell("there is no memory for a range of roots");
        abort();
    }
    ranges[count++] = (struct range){start, end};
}

void GC_remove_roots(void *start, void *end)
{
    OR_LIBGC(remove_roots, start, end);
    ABI_CALL;

    remove_within((uintptr_t)start, (uintptr_t)end);
}

void GC_clear_roots(void)
{
    OR_LIBGC(clear_roots);
    ABI_CALL;

    remove_within(0, UINTPTR_MAX);
}

/* Libraries are found anew at each collection. */
void *GC_dlopen(const char *path, int flags)
{
    OR_LIBGC(dlopen, path, flags);
    return dlopen(path, flags);
}
