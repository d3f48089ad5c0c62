/* Compares the loaded objects' symbols with what we export and what we leave to libgc. */
#include "adapters/libgc-abi/imports.h"

#include "adapters/libgc-abi/real_libgc.h"
#include "adapters/libgc/loaded_objects.h"

#include <stdio.h>
#include <string.h>

static bool is_supported(const char *name)
{
    char word[ABI_NAME_MAX];

    snprintf(word, sizeof(word), " %s ", name + strlen("GC_"));
    return strstr(ABI_LEFT_TO_LIBGC, word) || abi_is_exported(name);
}

static bool copy_if_unsupported(const char *name, void *found)
{
    if (is_supported(name))
        return false;
    snprintf(found, ABI_NAME_MAX, "%s", name);
    return true;
}

/* The imports of libgc itself, and of this library, do not count. */
static bool is_part_of_program(const struct dl_phdr_info *object)
{
    return !abi_real_is_object(object) &&
           !loaded_object_contains(object, (uintptr_t)is_part_of_program);
}

static int search_object(struct dl_phdr_info *object, size_t size, void *found)
{
    (void)size;
    return is_part_of_program(object) &&
           loaded_object_find_import(object, "GC_", copy_if_unsupported, found);
}

bool abi_find_unsupported_import(char name[ABI_NAME_MAX])
{
    return dl_iterate_phdr(search_object, name) != 0;
}

static int search_libgc(struct dl_phdr_info *object, size_t size, void *found)
{
    (void)size;
    return abi_real_is_object(object) &&
           loaded_object_find_function(object, "GC_", copy_if_unsupported, found);
}

bool abi_find_unsupported_function(char name[ABI_NAME_MAX])
{
    return dl_iterate_phdr(search_libgc, name) != 0;
}

static bool is_named(const char *name, void *wanted)
{
    return !wanted || strcmp(name, wanted) == 0;
}

static int imports_libgc(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    return is_part_of_program(object) && loaded_object_find_import(object, "GC_", is_named, NULL);
}

bool abi_program_imports_libgc(void)
{
    return dl_iterate_phdr(imports_libgc, NULL) != 0;
}

static int defines_malloc_over_libgc(struct dl_phdr_info *object, size_t size, void *unused)
{
    char name[] = "malloc";

    (void)size;
    (void)unused;
    return (abi_real_is_object(object) ||
            loaded_object_find_import(object, "GC_", is_named, NULL)) &&
           loaded_object_find_function(object, name, is_named, name);
}

bool abi_malloc_may_use_libgc(void)
{
    return dl_iterate_phdr(defines_malloc_over_libgc, NULL) != 0;
}
