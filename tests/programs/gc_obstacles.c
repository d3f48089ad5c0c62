/* gc_obstacles [HABIT]: uses libgc in a way that our collector cannot serve, then allocates. It is
 * also built with USES_INTERNALS and with OWN_MALLOC, for the habits that the linker must see. */
#include <dlfcn.h>
#include <gc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Enough to reuse any memory that was wrongly freed. */
#define GARBAGE_OBJECTS 20000
#define OBJECT_BYTES 64

#ifdef USES_INTERNALS
extern void **const GC_objfreelist_ptr;
#endif

static volatile int malloc_calls_libgc;

#ifdef OWN_MALLOC
/* NOLINTNEXTLINE(*-reserved-identifier,cert-dcl*): this is glibc's name for its own malloc. */
void *__libc_malloc(size_t bytes);

void *malloc(size_t bytes)
{
    if (malloc_calls_libgc)
        GC_get_heap_size();
    return __libc_malloc(bytes);
}
#endif

/* A foreign-function interface looks functions up by handle, which no preloaded library affects. */
static void initialise_by_handle(void)
{
    void *address = dlsym(dlopen("libgc.so.1", RTLD_NOW), "GC_init");
    void (*initialise)(void);

    memcpy(&initialise, &address, sizeof(address));
    initialise();
}

int main(int argc, char **argv)
{
    const char *habit = argc > 1 ? argv[1] : "";

    if (strcmp(habit, "finds-leaks") == 0)
        GC_set_find_leak(1);
    if (strcmp(habit, "by-handle") == 0)
        initialise_by_handle();
    malloc_calls_libgc = strcmp(habit, "from-malloc") == 0;
    GC_INIT();
#ifdef USES_INTERNALS
    if (!GC_objfreelist_ptr)
        return 1;
#endif
    char *kept = GC_strdup("intact");
    for (int i = 0; i < GARBAGE_OBJECTS; i++)
        GC_free(memset(GC_malloc(OBJECT_BYTES), 1, OBJECT_BYTES));
    GC_gcollect();
    puts(kept);
    GC_free(kept);
    return 0;
}
