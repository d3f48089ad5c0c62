/* Runs at the start of every advised program, with or without libgc, so it has to be cheap. */
#include "bdw/unreachable.h"

#include "bdw/libgc.h"

#include <link.h>
#include <string.h>

#define NAMES_MAX MIB
#define SEGMENT_MAX (16 * MIB)

static const void *address_in(const struct dl_phdr_info *object, uintptr_t offset)
{
    return (const void *)(object->dlpi_addr + offset); /* NOLINT(performance-no-int-to-ptr) */
}

static bool holds(const struct dl_phdr_info *object, uintptr_t address)
{
    for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum;
         part++)
        if (part->p_type == PT_LOAD && address - object->dlpi_addr - part->p_vaddr < part->p_memsz)
            return true;
    return false;
}

/* libgc imports one of these two; almost nothing else does, which spares it the search. */
static bool may_hold_libgc(const struct dl_phdr_info *object, const ElfW(Phdr) * dynamic)
{
    static const char context[] = "getcontext", stack[] = "__libc_stack_end";
    uintptr_t names = 0;
    size_t bytes = 0;

    for (const ElfW(Dyn) *entry = address_in(object, dynamic->p_vaddr); entry->d_tag; entry++) {
        if (entry->d_tag == DT_STRTAB)
            names = entry->d_un.d_ptr;
        if (entry->d_tag == DT_STRSZ)
            bytes = entry->d_un.d_val;
    }
    /* The loader relocates this entry in most objects, and on most architectures. */
    const void *table =
        address_in(object, holds(object, names) ? names - object->dlpi_addr : names);
    return names && bytes < NAMES_MAX &&
           (memmem(table, bytes, context, sizeof(context)) ||
            memmem(table, bytes, stack, sizeof(stack)));
}

/* Not memmem: in a sanitized program that would trip over the padding between constants. */
__attribute__((no_sanitize("address"))) static bool contains(const char *bytes, size_t size)
{
    static const char wanted[] = LIBGC_FINGERPRINT;

    for (size_t at = 0; at + sizeof(wanted) <= size; at++) {
        size_t same = 0;

        while (same < sizeof(wanted) && bytes[at + same] == wanted[same])
            same++;
        if (same == sizeof(wanted))
            return true;
    }
    return false;
}

static bool holds_libgc(const struct dl_phdr_info *object)
{
    const ElfW(Phdr) *end = object->dlpi_phdr + object->dlpi_phnum, *part;
    bool suspect = false;

    for (part = object->dlpi_phdr; part < end; part++)
        suspect |= part->p_type == PT_DYNAMIC && may_hold_libgc(object, part);
    for (part = object->dlpi_phdr; suspect && part < end; part++)
        if (part->p_type == PT_LOAD && (part->p_flags & (PF_R | PF_W)) == PF_R &&
            contains(address_in(object, part->p_vaddr), least(part->p_filesz, SEGMENT_MAX)))
            return true;
    return false;
}

static int inspect(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    if (holds(object, (uintptr_t)&libgc) || holds(object, (uintptr_t)libgc.get_heap_size) ||
        strstr(object->dlpi_name, "/libc.so") || strstr(object->dlpi_name, "/ld-") ||
        !holds_libgc(object))
        return 0;
    if (strstr(object->dlpi_name, "/libgc.so"))
        adapter_tell("libgc comes before the adapter, so it runs without advice; link "
                     "-lgcadvisor-bdw before -lgc");
    else
        adapter_tell("libgc is statically linked into %s, so it runs without advice",
                     object->dlpi_name[0] ? object->dlpi_name : "this program");
    return 1;
}

void report_unreachable_libgc(void)
{
    dl_iterate_phdr(inspect, NULL);
}
