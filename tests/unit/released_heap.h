/*
 * What a binary built against the first release of heap.h has compiled in: its layouts and inline
 * functions. Such binaries exist, so never change this file to make a test pass.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct gca_collection_event {
    size_t size;
    uint64_t start_ns;
    uint64_t pause_ns;
    uint64_t examined_bytes;
    uint64_t survived_bytes;
    uint64_t copied_bytes;
    uint64_t pending_finalizers;
    const char *reason;
    uint64_t full;
};

struct gca_heap_options {
    size_t size;
    const char *name;
    const char *collector;
    const char *policy;
    uint64_t limit_bytes;
    void (*on_collection)(const struct gca_collection_event *event, void *data);
    void *data;
};

struct gca_heap_statistics {
    size_t size;
    uint64_t collections, full_collections;
    uint64_t pause_total_ns, pause_max_ns;
    uint64_t allocated_bytes, copied_bytes;
    uint64_t object_bytes;
    uint64_t resident_bytes;
    uint64_t reserve_bytes;
    uint64_t remembered_bytes;
    uint64_t budget_bytes;
    uint64_t pending_finalizers;
};

struct gca_field {
    size_t offset;
    const char *name;
    const char *targets;
    size_t flags;
};

struct gca_type_description {
    size_t size;
    const char *name;
    size_t bytes;
    const struct gca_field *fields;
    size_t field_count;
    size_t element_bytes;
    const struct gca_field *element_fields;
    size_t element_field_count;
    size_t tag;
};

struct gca_scope {
    struct gca_scope *outer;
    void *handles;
    size_t count;
};

struct gca_thread {
    uintptr_t base, bytes;
    const uint32_t *source_order, *target_order;
    struct gca_scope *scope;
    uint32_t shift;
    uint32_t stop;
};

struct gca_buffer {
    char *cursor, *limit;
};

struct gca_type {
    uint64_t header;
    uint32_t bytes;
    uint32_t element_bytes;
    size_t buffer_offset;
};

struct gca_heap;

enum gca_depth {
    GCA_PARTIAL,
    GCA_FULL
};

int gca_heap_create(const struct gca_heap_options *options, struct gca_heap **heap);
void gca_heap_destroy(struct gca_heap *heap);
void gca_heap_read_statistics(struct gca_heap *heap, struct gca_heap_statistics *statistics);
int gca_define_type(struct gca_heap *heap, const struct gca_type_description *description,
                    const struct gca_type **type);
int gca_attach(struct gca_heap *heap, struct gca_thread **thread);
void gca_detach(struct gca_thread *thread);
void gca_collect(struct gca_thread *thread, enum gca_depth depth);
int gca_verify(struct gca_thread *thread);
void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length);
void gca_store_slow(struct gca_thread *thread, void *object, void *field, void *value);
void gca_safepoint_slow(struct gca_thread *thread);

#define GCA_AS(type, value) ((type)(value))

static inline void *gca_allocate_array(struct gca_thread *thread, const struct gca_type *type,
                                       size_t length)
{
    void *place = GCA_AS(char *, thread) + type->buffer_offset;
    struct gca_buffer *buffer = GCA_AS(struct gca_buffer *, place);
    uint64_t bytes = (type->bytes + length * type->element_bytes + 7) & ~UINT64_C(7);
    uint64_t header = type->header | length << 32;
    char *start = buffer->cursor;

    if (__builtin_expect(length > UINT32_MAX ||
                             bytes > GCA_AS(uintptr_t, buffer->limit) - GCA_AS(uintptr_t, start),
                         0))
        return gca_allocate_slow(thread, type, length);
    buffer->cursor = start + bytes;
    __builtin_memcpy(start, &header, sizeof(header));
    return start + sizeof(header);
}

static inline void *gca_allocate(struct gca_thread *thread, const struct gca_type *type)
{
    return gca_allocate_array(thread, type, 0);
}

static inline void gca_store(struct gca_thread *thread, void *object, void *field, void *value)
{
    uintptr_t source = GCA_AS(uintptr_t, object) - thread->base;
    uint32_t order =
        __atomic_load_n(&thread->source_order[source >> thread->shift], __ATOMIC_RELAXED);

    if (order != 0) {
        uintptr_t target = GCA_AS(uintptr_t, value) - thread->base;

        if (target > thread->bytes)
            target = thread->bytes;
        const uint32_t *entry = &thread->target_order[target >> thread->shift];
        if (__builtin_expect(__atomic_load_n(entry, __ATOMIC_RELAXED) < order, 0)) {
            gca_store_slow(thread, object, field, value);
            return;
        }
    }
    __atomic_store_n(GCA_AS(void **, field), value, __ATOMIC_RELEASE);
}

static inline void gca_safepoint(struct gca_thread *thread)
{
    if (__builtin_expect(__atomic_load_n(&thread->stop, __ATOMIC_RELAXED), 0))
        gca_safepoint_slow(thread);
}

static inline void gca_scope_open(struct gca_thread *thread, struct gca_scope *scope, void *handles,
                                  size_t count)
{
    scope->outer = thread->scope;
    scope->handles = handles;
    scope->count = count;
    __atomic_store_n(&thread->scope, scope, __ATOMIC_RELAXED);
}

static inline void gca_scope_close(struct gca_thread *thread, const struct gca_scope *scope)
{
    thread->scope = scope->outer;
}

static inline unsigned gca_tag_of(const void *object)
{
    return (GCA_AS(const uint64_t *, object)[-1] >> 8) & 0xff;
}

static inline size_t gca_length_of(const void *object)
{
    return GCA_AS(const uint64_t *, object)[-1] >> 32;
}
