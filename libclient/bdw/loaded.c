/* Searches the names in loaded objects' dynamic symbol tables. */
#include "bdw/loaded.h"

#include <string.h>

/* Searching the few larger tables, such as LLVM's, would slow every start of their programs. */
#define NAMES_MAX MIB

const void *loaded_address(const struct dl_phdr_info *object, uintptr_t offset)
{
    return (const void *)(object->dlpi_addr + offset); /* NOLINT(performance-no-int-to-ptr) */
}

bool loaded_holds(const struct dl_phdr_info *object, uintptr_t address)
{
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];

        if (part->p_type == PT_LOAD && address - object->dlpi_addr - part->p_vaddr < part->p_memsz)
            return true;
    }
    return false;
}

bool loaded_names(const struct dl_phdr_info *object, const char *symbol)
{
    const ElfW(Dyn) *entry = NULL;
    uintptr_t names = 0;
    size_t bytes = 0;

    if (strstr(object->dlpi_name, "/libc.so") || strstr(object->dlpi_name, "/ld-") ||
        loaded_holds(object, (uintptr_t)loaded_names))
        return false;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_DYNAMIC)
            entry = loaded_address(object, object->dlpi_phdr[i].p_vaddr);
    for (; entry && entry->d_tag; entry++) {
        if (entry->d_tag == DT_STRTAB)
            names = entry->d_un.d_ptr;
        if (entry->d_tag == DT_STRSZ)
            bytes = entry->d_un.d_val;
    }
    /* The loader relocates this entry in most objects, and on most architectures. */
    if (loaded_holds(object, names))
        names -= object->dlpi_addr;
    return names && bytes < NAMES_MAX &&
           memmem(loaded_address(object, names), bytes, symbol, strlen(symbol) + 1);
}

static int switches_stacks(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    return loaded_names(object, "makecontext") || loaded_names(object, "jump_fcontext");
}

bool loaded_has_coroutines(void)
{
    return dl_iterate_phdr(switches_stacks, NULL) != 0;
}
