/* The libgc functions that the adapter stands in for. Each ends in the real one. */
#include "bdw/adapter.h"
#include "bdw/descriptors.h"
#include "bdw/idle.h"
#include "bdw/unreachable.h"

#include <errno.h>

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define EXPORT(result, name, parameters)                                                           \
    __attribute__((visibility("default"))) result GC_##name parameters;
LIBGC_INTERPOSED(EXPORT)

/* libgc itself is not touched here: programs set options before they initialise it. */
__attribute__((constructor)) static void on_load(void)
{
    int saved_errno = errno;

    libgc_search_global();
    idle_watch_main_thread();
    report_unreachable_libgc();
    errno = saved_errno;
}

void GC_init(void)
{
    if (!libgc_find())
        return;
    libgc.init();

    int saved_errno = errno;
    adapter_start();
    errno = saved_errno;
}

void *GC_generic_malloc(size_t bytes, int kind)
{
    if (!libgc_find())
        return NULL;
    adapter_before_allocation(bytes);
    return libgc.generic_malloc(bytes, kind);
}

void *GC_generic_malloc_ignore_off_page(size_t bytes, int kind)
{
    if (!libgc_find())
        return NULL;
    adapter_before_allocation(bytes);
    return libgc.generic_malloc_ignore_off_page(bytes, kind);
}

void GC_generic_malloc_many(size_t bytes, int kind, void **list)
{
    if (!libgc_find()) {
        *list = NULL;
        return;
    }
    adapter_before_allocation(most(bytes, LIBGC_BLOCK_BYTES));
    libgc.generic_malloc_many(bytes, kind, list);
}

size_t GC_get_bytes_since_gc(void)
{
    return libgc_find() ? adapter_true_count(libgc.get_bytes_since_gc()) : 0;
}

size_t GC_get_total_bytes(void)
{
    return libgc_find() ? adapter_true_count(libgc.get_total_bytes()) : 0;
}

void GC_get_heap_usage_safe(size_t *heap, size_t *unused, size_t *unmapped, size_t *recent,
                            size_t *total)
{
    if (!libgc_find() || !libgc.get_heap_usage_safe)
        return;
    libgc.get_heap_usage_safe(heap, unused, unmapped, recent, total);
    if (recent)
        *recent = adapter_true_count(*recent);
    if (total)
        *total = adapter_true_count(*total);
}

size_t GC_get_prof_stats(size_t *words, size_t bytes)
{
    enum {
        ALLOCATED_SINCE_GC = 3
    };
    size_t filled = libgc_find() && libgc.get_prof_stats ? libgc.get_prof_stats(words, bytes) : 0;

    if (filled / sizeof(*words) > ALLOCATED_SINCE_GC)
        words[ALLOCATED_SINCE_GC] = adapter_true_count(words[ALLOCATED_SINCE_GC]);
    return filled;
}

void GC_set_max_heap_size(size_t bytes)
{
    if (libgc_find())
        adapter_set_max_heap_size(bytes);
}

void GC_set_on_collection_event(libgc_event_handler *handler)
{
    if (libgc_find() && libgc.set_on_collection_event)
        adapter_set_event_handler(handler);
}

libgc_event_handler *GC_get_on_collection_event(void)
{
    return libgc_find() && libgc.get_on_collection_event ? adapter_event_handler() : NULL;
}

#define FINALIZER_HOOK(name)                                                                       \
    void GC_##name LIBGC_FINALIZER_PARAMETERS                                                      \
    {                                                                                              \
        if (!libgc_find() || !libgc.name)                                                          \
            return;                                                                                \
        libgc.name(object, finalizer, data, old_finalizer, old_data);                              \
        if (finalizer && descriptors_running_out())                                                \
            adapter_collect_for_descriptors();                                                     \
    }

FINALIZER_HOOK(register_finalizer)
FINALIZER_HOOK(register_finalizer_ignore_self)
FINALIZER_HOOK(register_finalizer_no_order)
FINALIZER_HOOK(register_finalizer_unreachable)

void GC_allow_register_threads(void)
{
    if (!libgc_find() || !libgc.allow_register_threads)
        return;
    libgc.allow_register_threads();
    idle_allow();
}

int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                      void *argument)
{
    if (!libgc_find() || !libgc.pthread_create)
        return EAGAIN;
    int error = libgc.pthread_create(thread, attributes, run, argument);
    if (!error)
        idle_allow();
    return error;
}
