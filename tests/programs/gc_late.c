/* A library that gc_checks opens after its collector has started. */
#include <gc/gc.h>
#include <gc/gc_typed.h>

void *volatile *place(long thread_local);
long use_typed_allocation(void);

void *volatile *place(long thread_local)
{
    static _Thread_local void *volatile own;
    static void *volatile shared;

    return thread_local ? &own : &shared;
}

long use_typed_allocation(void)
{
    GC_word map = 1;

    return GC_malloc_explicitly_typed(16, GC_make_descriptor(&map, 1)) != NULL;
}
