/* runtime.h over stock libgc, as its manual has it: no handles, no barrier, atomic objects. */
#pragma once

#define GC_THREADS
#include <gc.h>

#define HANDLES(variable) (void)(variable)

#define UNUSED __attribute__((unused))

static inline void on_collection(GC_EventType event)
{
    static uint64_t start_ns;

    if (event == GC_EVENT_START)
        start_ns = clock_ns(CLOCK_MONOTONIC);
    else if (event == GC_EVENT_END)
        note_pause(start_ns, clock_ns(CLOCK_MONOTONIC) - start_ns, 0, 0);
}

static inline void start_collector(void)
{
    GC_INIT();
    GC_set_on_collection_event(on_collection);
}

static inline struct gca_thread *attach(void)
{
    return NULL;
}

static inline void detach(UNUSED struct gca_thread *thread)
{
}

static inline void define_type(UNUSED const struct gca_type_description *description,
                               UNUSED const struct gca_type **type)
{
}

static inline void add_roots(UNUSED void *roots, UNUSED size_t count)
{
}

static inline void *allocate(UNUSED struct gca_thread *thread,
                             const struct gca_type_description *description,
                             UNUSED const struct gca_type *type, size_t length)
{
    size_t bytes = description->bytes + length * description->element_bytes;

    return description->field_count || description->element_field_count ? GC_MALLOC(bytes)
                                                                        : GC_MALLOC_ATOMIC(bytes);
}

static inline void store(UNUSED struct gca_thread *thread, UNUSED void *object, void *field,
                         void *value)
{
    memcpy(field, &value, sizeof(value));
}

static inline void set_blocking(UNUSED struct gca_thread *thread, UNUSED bool blocking)
{
}
