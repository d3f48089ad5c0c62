/*
 * The calls of heap.h that the example VM makes, over stock libgc, for one heap and one thread.
 *
 * A value that is an object is its address plus a kind below 8. So libgc is told of those seven
 * displacements and looks for no other interior pointers, which saves it a byte on every object.
 * libgc has no ephemerons: here the key is weak, but the value is strong.
 */
#include "vm_on_libgc.h"

#include "system/base.h"

#include <errno.h>
#include <gc/gc_mark.h>

#define TYPES_MAX 32
#define UNUSED __attribute__((unused))

struct ephemeron {
    GC_hidden_pointer key;
    void *value;
};

static struct gca_heap_options heap_options;
static struct libgc_type types[TYPES_MAX];
static size_t type_count;
static gca_tracer *root_tracer;
static void *root_owner;
static GC_push_other_roots_proc push_stacks;
static uint64_t external_bytes;

const char *gca_error(void)
{
    return "libgc refused";
}

static void on_event(GC_EventType type)
{
    static struct gca_collection_event event = {.size = sizeof(event), .full = 1};

    if (type == GC_EVENT_START) {
        event.start_ns = clock_ns(CLOCK_MONOTONIC);
    } else if (type == GC_EVENT_END && heap_options.on_collection) {
        event.pause_ns = clock_ns(CLOCK_MONOTONIC) - event.start_ns;
        heap_options.on_collection(&event, heap_options.data);
    }
}

int gca_heap_create(const struct gca_heap_options *options, UNUSED struct gca_heap **heap)
{
    heap_options = *options;
    GC_set_all_interior_pointers(0);
    GC_set_finalize_on_demand(1);
    GC_INIT();
    for (size_t kind = 1; kind < sizeof(void *); kind++)
        GC_register_displacement(kind);
    GC_set_on_collection_event(on_event);
    return 0;
}

void gca_heap_destroy(UNUSED struct gca_heap *heap)
{
}

int gca_attach(UNUSED struct gca_heap *heap, UNUSED struct gca_thread **thread)
{
    return 0;
}

void gca_detach(UNUSED struct gca_thread *thread)
{
}

int gca_define_type(UNUSED struct gca_heap *heap, const struct gca_type_description *description,
                    const struct gca_type **type)
{
    if (type_count == TYPES_MAX)
        return -ENOSPC;
    types[type_count] = (struct libgc_type){
        description->bytes, description->element_bytes,
        description->field_count || description->element_field_count || description->tracer};
    *type = (const void *)&types[type_count++];
    return 0;
}

int gca_add_roots(UNUSED struct gca_heap *heap, void *roots, size_t count)
{
    GC_add_roots(roots, (void **)roots + (count & ~GCA_TAGGED));
    return 0;
}

void *gca_visit(UNUSED struct gca_visitor *visitor, void *pointer)
{
    GC_push_all_eager(&pointer, &pointer + 1);
    return pointer;
}

static void push_roots(void)
{
    if (push_stacks)
        push_stacks();
    root_tracer(NULL, root_owner);
}

int gca_add_traced_roots(UNUSED struct gca_heap *heap, void *owner, gca_tracer *tracer)
{
    root_owner = owner;
    root_tracer = tracer;
    push_stacks = GC_get_push_other_roots();
    GC_set_push_other_roots(push_roots);
    return 0;
}

void gca_collect(UNUSED struct gca_thread *thread, UNUSED enum gca_depth depth)
{
    GC_gcollect();
}

void gca_set_ephemeron(UNUSED struct gca_thread *thread, void *object, void *key, void *value)
{
    struct ephemeron *ephemeron = object;
    void **link = (void **)&ephemeron->key;

    GC_unregister_disappearing_link(link);
    *ephemeron = (struct ephemeron){key ? GC_HIDE_POINTER(key) : 0, value};
    if (key)
        GC_general_register_disappearing_link(link, key);
}

void *gca_allocate_ephemeron(struct gca_thread *thread, void *key, void *value)
{
    struct ephemeron *ephemeron = GC_MALLOC(sizeof(*ephemeron));

    if (ephemeron)
        gca_set_ephemeron(thread, ephemeron, key, value);
    return ephemeron;
}

void *gca_ephemeron_key(UNUSED struct gca_thread *thread, const void *object)
{
    const struct ephemeron *ephemeron = object;

    return ephemeron->key ? GC_REVEAL_POINTER(ephemeron->key) : NULL;
}

void *gca_ephemeron_value(UNUSED struct gca_thread *thread, const void *object)
{
    const struct ephemeron *ephemeron = object;

    return ephemeron->key ? ephemeron->value : NULL;
}

static void finalize(void *object, void *finalizer)
{
    ((gca_finalizer *)finalizer)(NULL, object, NULL);
}

int gca_add_finalizer(UNUSED struct gca_thread *thread, void *object, gca_finalizer *finalizer,
                      void *data)
{
    if (data)
        return -EINVAL;
    GC_register_finalizer_no_order(object, finalize, (void *)finalizer, NULL, NULL);
    return 0;
}

int gca_cancel_finalizers(UNUSED struct gca_thread *thread, void *object)
{
    GC_register_finalizer_no_order(object, NULL, NULL, NULL, NULL);
    return 0;
}

size_t gca_run_finalizers(UNUSED struct gca_thread *thread)
{
    return (size_t)GC_invoke_finalizers();
}

/* libgc cannot be told of it. */
void gca_note_external(UNUSED struct gca_thread *thread, int64_t change_bytes)
{
    external_bytes += (uint64_t)change_bytes;
}

void gca_heap_read_statistics(UNUSED struct gca_heap *heap, struct gca_heap_statistics *statistics)
{
    statistics->external_bytes = external_bytes;
}
