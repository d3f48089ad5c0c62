/* Runs at the start of every advised program, with or without libgc, so it has to be cheap. */
#include "adapters/libgc/unreachable.h"

#include "adapters/libgc/libgc.h"
#include "adapters/libgc/loaded.h"
#include <string.h>

#define SEGMENT_MAX (16 * MIB)

/* Not memmem: in a sanitized program that would trip over the padding between constants. */
__attribute__((no_sanitize("address"))) static bool contains(const char *bytes, size_t size,
                                                             const char *wanted)
{
    size_t length = strlen(wanted) + 1;

    for (size_t at = 0; at + length <= size; at++) {
        size_t same = 0;

        while (same < length && bytes[at + same] == wanted[same])
            same++;
        if (same == length)
            return true;
    }
    return false;
}

static bool holds_text(const struct dl_phdr_info *object, const char *text)
{
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];

        if (part->p_type == PT_LOAD && (part->p_flags & (PF_R | PF_W)) == PF_R &&
            contains(loaded_address(object, part->p_vaddr), least(part->p_filesz, SEGMENT_MAX),
                     text))
            return true;
    }
    return false;
}

static bool holds_libgc(const struct dl_phdr_info *object)
{
    /* libgc imports one of these two; almost nothing else does, which spares it the search. */
    return (loaded_names(object, "getcontext") || loaded_names(object, "__libc_stack_end")) &&
           holds_text(object, LIBGC_FINGERPRINT) && !holds_text(object, ADAPTER_FINGERPRINT);
}

static int inspect(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    if (loaded_holds(object, (uintptr_t)libgc.get_heap_size) || !holds_libgc(object))
        return 0;
    if (strstr(object->dlpi_name, "/libgc.so"))
        gca_tell("libgc comes before the adapter, so it runs without advice; link "
                 "-lgcadvisor-bdw before -lgc");
    else
        gca_tell("libgc is statically linked into %s, so it runs without advice; link the adapter "
                 "in too",
                 object->dlpi_name[0] ? object->dlpi_name : "this program");
    return 1;
}

void report_unreachable_libgc(void)
{
    dl_iterate_phdr(inspect, NULL);
}
