/* runtime.h over gcadvisor/heap.h. */
#pragma once

struct open_scope {
    struct gca_scope scope;
    struct gca_thread *thread;
};

static inline void close_scope(struct open_scope *open)
{
    gca_scope_close(open->thread, &open->scope);
}

/* Makes handles of a pointer, or of a structure of them, to the end of the block. */
#define HANDLES(variable)                                                                          \
    CLEANUP(close_scope) struct open_scope variable##_scope;                                       \
    variable##_scope.thread = thread;                                                              \
    gca_scope_open(thread, &variable##_scope.scope, &(variable),                                   \
                   sizeof(__typeof__(variable)) / sizeof(uintptr_t))

static struct gca_heap *heap;

static inline void start_collector(void)
{
    struct gca_heap_options options = {.size = sizeof(options), .on_collection = note_collection};

    if (gca_heap_create(&options, &heap) < 0)
        give_up(gca_error());
}

static inline struct gca_thread *attach(void)
{
    struct gca_thread *thread;

    if (gca_attach(heap, &thread) < 0)
        give_up(gca_error());
    return thread;
}

static inline void detach(struct gca_thread *thread)
{
    gca_detach(thread);
}

static inline void define_type(const struct gca_type_description *description,
                               const struct gca_type **type)
{
    if (gca_define_type(heap, description, type) < 0)
        give_up(gca_error());
}

static inline void add_roots(void *roots, size_t count)
{
    if (gca_add_roots(heap, roots, count) < 0)
        give_up(gca_error());
}

static inline void *allocate(struct gca_thread *thread,
                             const struct gca_type_description *description,
                             const struct gca_type *type, size_t length)
{
    (void)description;
    return gca_allocate_array(thread, type, length);
}

static inline void store(struct gca_thread *thread, void *object, void *field, void *value)
{
    gca_store(thread, object, field, value);
}

static inline void set_blocking(struct gca_thread *thread, bool blocking)
{
    if (blocking)
        gca_blocking_begin(thread);
    else
        gca_blocking_end(thread);
}
