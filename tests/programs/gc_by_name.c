/* gc_by_name [NAME...]: imports nothing from libgc. It calls each named function that it can find
 * in the process, and then loads libgc and uses it by handle, as a foreign-function interface does.
 */
#include "commands.h"

#include <dlfcn.h>

#define OBJECT_BYTES 32

/* Each function that this program calls takes at most a word, and returns at most a word. */
static uintptr_t call(void *library, const char *name, uintptr_t argument)
{
    void *address = dlsym(library, name);
    uintptr_t (*function)(uintptr_t);

    memcpy(&function, &address, sizeof(address));
    return function ? function(argument) : 0;
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        call(RTLD_DEFAULT, argv[i], sizeof(void *));

    void *library = dlopen("libgc.so.1", RTLD_NOW);
    require(library, "opening libgc");
    uintptr_t object = call(library, "GC_malloc", OBJECT_BYTES);
    require(object && call(library, "GC_base", object) == object, "finding the object");
    call(library, "GC_gcollect", 0);
    call(library, "GC_free", object);
    puts("intact");
    return 0;
}
