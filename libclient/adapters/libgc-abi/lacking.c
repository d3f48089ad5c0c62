/* Keeps two collectors out of one process: finds the names that we lack, and guards them. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc/loaded.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct search {
    char *name;
    size_t size;
};

void *abi_next(const char *name)
{
    static _Atomic(void *) library;
    void *address = dlsym(RTLD_NEXT, name);
    void *handle = library;

    if (!address && !handle)
        library = handle = libgc_open();
    return address || !handle ? address : dlsym(handle, name);
}

static bool is_covered(const char *name)
{
#define NAME(result, name, parameters) #name " "
    static const char covered[] = ABI_LEFT ABI_OURS(NAME);
    char word[96];

    snprintf(word, sizeof(word), " %s ", name + strlen("GC_"));
    return strstr(covered, word);
}

static bool note_if_lacking(const char *name, void *argument)
{
    const struct search *search = argument;

    if (is_covered(name))
        return false;
    snprintf(search->name, search->size, "%s", name);
    return true;
}

static int inspect(struct dl_phdr_info *object, size_t size, void *search)
{
    (void)size;
    return !loaded_holds(object, (uintptr_t)abi.libgc.is_disabled) &&
           !loaded_holds(object, (uintptr_t)inspect) &&
           loaded_find_import(object, "GC_", note_if_lacking, search);
}

bool abi_find_lacking(char *name, size_t size)
{
    return dl_iterate_phdr(inspect, &(struct search){name, size}) != 0;
}

/* All of these take up to six words and return at most one, so one type serves. */
#define WORDS uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e, uintptr_t f
typedef uintptr_t any_function(WORDS);

static any_function *pass_on(const char *name, _Atomic(any_function *) *found)
{
    if (abi_stands_in()) {
        gca_tell("it called %s from code that it loaded after our collector had started. %s "
                 "lacks that, and the two cannot share a heap: run it with --collector=libgc",
                 name, gca_heap_collector(abi.heap));
        abort();
    }
    any_function *function = *found;
    if (!function) {
        void *address = abi_next(name);

        memcpy(&function, &address, sizeof(address));
        *found = function;
    }
    return function;
}

#define GUARD(name)                                                                                \
    __attribute__((visibility("default"))) any_function GC_##name;                                 \
    uintptr_t GC_##name(WORDS)                                                                     \
    {                                                                                              \
        static _Atomic(any_function *) found;                                                      \
        return pass_on("GC_" #name, &found)(a, b, c, d, e, f);                                     \
    }
ABI_LACKING(GUARD)
