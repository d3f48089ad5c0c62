/* Runs at the start of every advised program, with or without libgc, so it has to be cheap. */
#include "adapters/libgc/unhookable.h"

#include "adapters/libgc/loaded_objects.h"
#include "protocol/fingerprints.h"
#include "system/error.h"

#include <string.h>

/* Only this much of a segment is searched, to bound the delay at the start of a large program. */
#define SEGMENT_MAX (16 * MIB)

/* In a sanitized program, memmem would report the padding between constants as an overflow. */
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

static bool contains_text(const struct dl_phdr_info *object, const char *text)
{
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];

        if (part->p_type == PT_LOAD && (part->p_flags & (PF_R | PF_W)) == PF_R &&
            contains(loaded_object_address(object, part->p_vaddr),
                     min_u64(part->p_filesz, SEGMENT_MAX), text))
            return true;
    }
    return false;
}

static bool contains_libgc(const struct dl_phdr_info *object)
{
    /* libgc imports one of these two and almost nothing else does, so few objects are searched. */
    return (loaded_object_has_symbol(object, "getcontext") ||
            loaded_object_has_symbol(object, "__libc_stack_end")) &&
           contains_text(object, LIBGC_FINGERPRINT) && !contains_text(object, ADAPTER_FINGERPRINT);
}

struct search {
    uintptr_t hooked_address;
    const char *found;
};

static int inspect(struct dl_phdr_info *object, size_t size, void *context)
{
    struct search *search = context;

    (void)size;
    if (loaded_object_contains(object, search->hooked_address) || !contains_libgc(object))
        return 0;
    search->found = object->dlpi_name[0] ? object->dlpi_name : "this program";
    return 1;
}

const char *find_unhookable_libgc(uintptr_t hooked_address)
{
    struct search search = {hooked_address};

    dl_iterate_phdr(inspect, &search);
    return search.found;
}

void warn_of_unhookable_libgc(uintptr_t hooked_address)
{
    const char *holder = find_unhookable_libgc(hooked_address);

    if (!holder)
        return;
    if (strstr(holder, "/libgc.so"))
        gca_warn("libgc comes before the adapter, so it runs without advice; link "
                 "-lgcadvisor-bdw before -lgc");
    else
        gca_warn("libgc is statically linked into %s, so it runs without advice; link the adapter "
                 "in too",
                 holder);
}
