/* The recorder's life, and its events other than roots and deaths. */
#include "recording/state.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Times and numbers have 32 bits. */
#define COUNT_MAX (UINT32_MAX - 2)

/* A flush visits every object, so it waits for events in proportion. */
#define WAITING_BYTES_MIN (4 * MIB)
#define WAITING_BYTES_PER_OBJECT 16

/* What only a collection lets go of may be this part of the objects. */
#define WEAK_DIVISOR 8
#define WEAK_BYTES_MIN (128 * KIB)

struct known_site {
    struct gca_chain chain;
    uint64_t type, wish;
    uint32_t number; /* last: it is no part of the key */
};

static size_t numbers_bytes(const struct gca_heap *heap)
{
    return heap->arena.bytes / (2 * GCA_WORD) * sizeof(uint32_t);
}

struct gca_recorder *gca_recorder_open(const char *path)
{
    struct gca_recorder *recorder = calloc(1, sizeof(*recorder));

    if (recorder && gca_output_open(recorder, path))
        return recorder;
    gca_recorder_free(recorder);
    return NULL;
}

void gca_recorder_begin(struct gca_recorder *recorder, struct gca_heap *heap)
{
    if (!recorder)
        return;
    recorder->heap = heap;
    heap->recorder = recorder;
    heap->world.serial = true;
    if (!(recorder->numbers = gca_map_table(numbers_bytes(heap))))
        gca_recorder_fail(recorder, "out of memory");
    gca_vector_reach(recorder, &recorder->objects, 1, sizeof(struct gca_recorded));
    gca_vector_reach(recorder, &recorder->root_sets, GCA_SET_FIRST_THREAD,
                     sizeof(struct gca_root_set));
}

void gca_recorder_free(struct gca_recorder *recorder)
{
    if (!recorder)
        return;
    struct gca_vector *const vectors[] = {
        &recorder->events,     &recorder->starts,       &recorder->objects,
        &recorder->ephemerons, &recorder->root_sets,    &recorder->free_places,
        &recorder->scopes,     &recorder->type_numbers, &recorder->modules};

    for (size_t set = 0; set < recorder->root_sets.count; set++)
        free(GCA_ITEMS(struct gca_root_set, recorder->root_sets)[set].values.items);
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        free(vectors[i]->items);
    if (recorder->numbers)
        munmap(recorder->numbers, numbers_bytes(recorder->heap));
    tdestroy(recorder->sites, free);
    gca_checked_fd_close(&recorder->file);
    free(recorder->block);
    free(recorder->path);
    free(recorder);
}

void gca_recorder_disown(struct gca_recorder *recorder)
{
    if (!recorder)
        return;
    recorder->active = false;
    gca_checked_fd_close(&recorder->file);
}

static void end(struct gca_recorder *recorder)
{
    if (!recorder->active)
        return;
    gca_merlin_flush(recorder, true);
    gca_output_write(recorder, &(unsigned char){GCA_EVENT_END}, 1);
    gca_output_flush(recorder);
    gca_recorder_disown(recorder);
}

void gca_recorder_close(struct gca_heap *heap)
{
    if (heap->recorder)
        end(heap->recorder);
    gca_recorder_free(heap->recorder);
    heap->recorder = NULL;
}

/* The exit may come from a callback or a signal handler that holds the lock itself. */
void gca_recorder_end_at_exit(struct gca_heap *heap)
{
    struct timespec deadline = timespec_of(clock_ns(CLOCK_REALTIME) + 10 * SECOND);

    if (pthread_mutex_timedlock(&heap->lock, &deadline) != 0)
        return;
    end(heap->recorder);
    gca_heap_unlock(&heap);
}

/* NULL has the length 0, and any other text one more than its own. */
static void put_text(struct gca_recorder *recorder, const char *text)
{
    size_t at, length = text ? strlen(text) : 0;

    gca_put(recorder, text ? length + 1 : 0);
    at = recorder->events.count;
    if (length && gca_vector_reach(recorder, &recorder->events, at + length, 1))
        memcpy(GCA_ITEMS(char, recorder->events) + at, text, length);
}

static void put_fields(struct gca_recorder *recorder, const struct gca_field *fields, size_t count)
{
    gca_put(recorder, count);
    for (size_t i = 0; i < count; i++) {
        gca_put(recorder, fields[i].offset / GCA_WORD);
        put_text(recorder, fields[i].targets);
    }
}

/* A type, like a module, is written when a site first needs it. */
static uint32_t number_type(struct gca_recorder *recorder, const struct gca_layout *layout)
{
    uint32_t own = gca_type_number(layout->type.header);

    if (!gca_vector_reach(recorder, &recorder->type_numbers, own + 1, sizeof(uint32_t)))
        return 0;
    uint32_t *number = &GCA_ITEMS(uint32_t, recorder->type_numbers)[own];
    if (!*number) {
        *number = ++recorder->type_count;
        gca_put(recorder, GCA_EVENT_TYPE);
        put_text(recorder, layout->name);
        gca_put(recorder, layout->type.bytes - GCA_WORD);
        gca_put(recorder, layout->type.element_bytes);
        put_fields(recorder, layout->fields, layout->field_count);
        put_fields(recorder, layout->fields + layout->field_count, layout->element_field_count);
    }
    return *number - 1;
}

static size_t number_module(struct gca_recorder *recorder, const struct gca_module *module)
{
    struct gca_vector *modules = &recorder->modules;
    size_t number = 0;

    while (number < modules->count && GCA_ITEMS(uint64_t, *modules)[number] != module->identity)
        number++;
    if (number == modules->count &&
        gca_vector_reach(recorder, modules, number + 1, sizeof(uint64_t))) {
        GCA_ITEMS(uint64_t, *modules)[number] = module->identity;
        gca_put(recorder, GCA_EVENT_MODULE);
        gca_put(recorder, module->identity);
        put_text(recorder, module->name);
    }
    return number;
}

static int by_site(const void *a, const void *b)
{
    return memcmp(a, b, offsetof(struct known_site, number));
}

static uint32_t number_site(void *context, const struct gca_site_description *description)
{
    struct gca_recorder *recorder = context;
    struct known_site *site = malloc(sizeof(*site)), **known = NULL;
    size_t modules[GCA_SITE_DEPTH], depth = 0;

    if (site) {
        *site = (struct known_site){description->chain, number_type(recorder, description->layout),
                                    description->wish, recorder->site_count};
        known = tsearch(site, &recorder->sites, by_site);
    }
    if (!known || *known != site) {
        if (!known)
            gca_recorder_fail(recorder, "out of memory");
        free(site);
        return known ? (*known)->number : 0;
    }
    for (; depth < GCA_SITE_DEPTH && site->chain.places[depth].module; depth++)
        modules[depth] = number_module(recorder, &description->modules[depth]);
    gca_put(recorder, GCA_EVENT_SITE);
    gca_put(recorder, site->type);
    gca_put(recorder, site->wish);
    gca_put(recorder, depth);
    for (size_t i = 0; i < depth; i++) {
        gca_put(recorder, modules[i]);
        gca_put(recorder, site->chain.places[i].offset);
    }
    return recorder->site_count++;
}

static uint32_t number_object(struct gca_recorder *recorder, char *object)
{
    uint32_t number = recorder->first_free;

    if (recorder->objects.count > COUNT_MAX || recorder->starts.count > COUNT_MAX)
        gca_recorder_fail(recorder, "there are too many objects");
    if (number)
        recorder->first_free = gca_recorded(recorder, number)->next;
    else if (gca_vector_reach(recorder, &recorder->objects, recorder->objects.count + 1,
                              sizeof(struct gca_recorded)))
        number = (uint32_t)recorder->objects.count - 1;
    if (number) {
        gca_recorded(recorder, number)->address = object;
        *gca_number_place(recorder, object) = number;
    }
    return number;
}

static struct gca_recorded_ephemeron *last_ephemeron(const struct gca_recorder *recorder)
{
    struct gca_recorded_ephemeron *all = recorder->ephemerons.items;

    return &all[recorder->ephemerons.count - 1];
}

void gca_record_allocation(struct gca_mutator *mutator, char *object, unsigned wish,
                           struct gca_call call)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_recorder *recorder = heap->recorder;
    const struct gca_layout *layout = gca_layout_in(heap->types.layouts, *gca_header(object));
    struct gca_vector *starts = &recorder->starts, *ephemerons = &recorder->ephemerons;
    LOCKED(heap);

    if (!recorder->active)
        return;
    gca_record_roots(mutator);
    uint32_t site = gca_site_find(&mutator->sites, layout, wish, call, number_site, recorder);
    uint32_t number = number_object(recorder, object);
    if (!number || !gca_vector_reach(recorder, starts, starts->count + 1, sizeof(size_t)))
        return;
    GCA_ITEMS(size_t, *starts)[starts->count - 1] = recorder->events.count;
    gca_put(recorder, GCA_EVENT_ALLOCATE);
    gca_put(recorder, site);
    gca_put_object(recorder, number);
    if (layout->type.element_bytes)
        gca_put(recorder, gca_length_of(object));
    gca_stamp(recorder, recorder->last_born = number);
    recorder->born_bytes += gca_object_bytes(&layout->type, gca_length_of(object));
    if (layout->shape == GCA_SHAPE_EPHEMERON &&
        gca_vector_reach(recorder, ephemerons, ephemerons->count + 1,
                         sizeof(struct gca_recorded_ephemeron)))
        *last_ephemeron(recorder) = (struct gca_recorded_ephemeron){number};
}

static void put_store(struct gca_recorder *recorder, uint32_t object, uint64_t offset,
                      uint32_t before, uint32_t after)
{
    if (!object || before == after)
        return;
    gca_stamp(recorder, before);
    gca_put(recorder, GCA_EVENT_STORE);
    gca_put_object(recorder, object);
    gca_put(recorder, offset / GCA_WORD);
    gca_put_object(recorder, after);
}

/* An ephemeron gets its fields straight after it is made, and no others. */
static void note_ephemeron(struct gca_recorder *recorder, const char *object)
{
    const struct gca_ephemeron *ephemeron = (const void *)object;

    if (!recorder->ephemerons.count)
        return;
    last_ephemeron(recorder)->key = gca_number_of(recorder, ephemeron->key);
    last_ephemeron(recorder)->value = gca_number_of(recorder, ephemeron->value);
}

void gca_record_store(struct gca_heap *heap, char *object, gca_slot *slot, char *value)
{
    struct gca_recorder *recorder = heap->recorder;
    LOCKED(heap);
    char *before = *slot;

    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
    if (!recorder->active)
        return;
    uint32_t number = gca_number_of(recorder, object);
    put_store(recorder, number, (uint64_t)((char *)slot - object), gca_number_of(recorder, before),
              gca_number_of(recorder, value));
    if (gca_tag_of(object) == GCA_EPHEMERON_TAG)
        note_ephemeron(recorder, object);
    else
        gca_recorder_flush_if_full(recorder);
}

/* In the trace an ephemeron's fields are strong, until they are cleared as if by the program. */
static void put_clearings(struct gca_recorder *recorder)
{
    for (size_t i = 0; i < recorder->ephemerons.count; i++) {
        struct gca_recorded_ephemeron *known =
            &GCA_ITEMS(struct gca_recorded_ephemeron, recorder->ephemerons)[i];

        if (*gca_slot_at(gca_recorded(recorder, known->number)->address, 0))
            continue;
        put_store(recorder, known->number, offsetof(struct gca_ephemeron, key), known->key, 0);
        put_store(recorder, known->number, offsetof(struct gca_ephemeron, value), known->value, 0);
        known->key = 0;
    }
}

static void flush(struct gca_recorder *recorder, bool exact_roots)
{
    struct gca_recorded_ephemeron *known = recorder->ephemerons.items;
    int saved_errno = errno;
    size_t kept = 0;

    gca_merlin_flush(recorder, exact_roots);
    for (size_t i = 0; i < recorder->ephemerons.count; i++)
        if (known[i].key && gca_recorded(recorder, known[i].number)->address)
            known[kept++] = known[i];
    recorder->ephemerons.count = kept;
    errno = saved_errno;
}

void gca_recorder_flush_if_full(struct gca_recorder *recorder)
{
    if (recorder->active &&
        recorder->events.count >
            WAITING_BYTES_MIN + recorder->objects.count * WAITING_BYTES_PER_OBJECT)
        flush(recorder, false);
}

void gca_record_collection(struct gca_heap *heap)
{
    struct gca_recorder *recorder = heap->recorder;

    if (!recorder->active)
        return;
    put_clearings(recorder);
    flush(recorder, true);
    recorder->born_bytes = 0;
}

static bool collection_is_due(struct gca_heap *heap)
{
    const struct gca_recorder *recorder = heap->recorder;
    LOCKED(heap);

    return recorder->active && (recorder->ephemerons.count || recorder->finalizers) &&
           recorder->born_bytes >
               most(heap->statistics.object_bytes / WEAK_DIVISOR, WEAK_BYTES_MIN);
}

void gca_record_collect_if_due(struct gca_mutator *mutator)
{
    if (!collection_is_due(mutator->heap))
        return;
    AT_SAFEPOINT(mutator);
    gca_collect_once(mutator, GCA_FULL,
                     "the trace needs to know which weakly held objects are dead");
}
