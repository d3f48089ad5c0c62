/* Checks of libgc's debug allocators and of its pointer checks. */
#define GC_DEBUG
#include "gc_checks.h"

#include <gc/gc_gcj.h>
#include <gc/gc_mark.h>

#define COUNT 200
#define MOST (COUNT * 9 / 10)

/* libgc's numbers for its built-in kinds. */
enum {
    ATOMIC,
    NORMAL,
    UNCOLLECTABLE,
    ATOMIC_UNCOLLECTABLE
};

/* Volatile, because the compiler assumes that libgc calls nothing back and reads no guard. */
static volatile long calls;
static char *volatile held;

static void require_layout(void *object, size_t bytes, int kind)
{
    size_t size;

    require(object && GC_USR_PTR_FROM_BASE(GC_base(object)) == object,
            "a header before the object");
    require(GC_get_kind_and_size(GC_base(object), &size) == kind &&
                size > GC_get_debug_header_size() + bytes,
            "the kind and the size");
    for (size_t i = 0; kind == NORMAL && i < bytes; i++)
        require(!((char *)object)[i], "zeroing");
    memset(object, 7, bytes);

    char *grown = GC_REALLOC(object, 2 * bytes + 1);
    require(GC_get_kind_and_size(GC_base(grown), NULL) == kind && (!bytes || grown[bytes - 1] == 7),
            "keeping the kind and the contents");
    require(!GC_REALLOC(grown, 0), "freeing by a size of 0");
}

/* Uses every byte of objects of many sizes. Nothing may be reported. */
static long layout(long unused)
{
    for (size_t bytes = 0; bytes < 100 * KIB; bytes += 1 + bytes / 8) {
        require_layout(GC_MALLOC(bytes), bytes, NORMAL);
        require_layout(GC_MALLOC_IGNORE_OFF_PAGE(bytes), bytes, NORMAL);
        require_layout(GC_debug_malloc_replacement(bytes), bytes, NORMAL);
        require_layout(GC_debug_realloc_replacement(NULL, bytes), bytes, NORMAL);
        require_layout(GC_MALLOC_ATOMIC(bytes), bytes, ATOMIC);
        require_layout(GC_MALLOC_ATOMIC_IGNORE_OFF_PAGE(bytes), bytes, ATOMIC);
        require_layout(GC_MALLOC_UNCOLLECTABLE(bytes), bytes, UNCOLLECTABLE);
        require_layout(GC_MALLOC_ATOMIC_UNCOLLECTABLE(bytes), bytes, ATOMIC_UNCOLLECTABLE);
        for (int kind = ATOMIC; kind <= ATOMIC_UNCOLLECTABLE; kind++)
            require_layout(GC_GENERIC_OR_SPECIAL_MALLOC(bytes, kind), bytes, kind);
    }
    require(!strcmp(GC_STRDUP("text"), "text") && !strcmp(GC_STRNDUP("text", 2), "te") &&
                !GC_STRDUP(NULL),
            "copying strings");
    require_layout(GC_STRDUP("text"), sizeof("text"), ATOMIC);
    GC_FREE(NULL);
    collect_hard();
    return 1 + unused;
}

#define SMASHED_BYTES 40

static void smash(long offset)
{
    held = GC_MALLOC(SMASHED_BYTES);
    held[offset] ^= 1;
}

static long smash_and_free(long offset)
{
    smash(offset);
    GC_FREE(held);
    GC_gcollect();
    return 1;
}

static long smash_and_reallocate(long offset)
{
    smash(offset);
    return GC_REALLOC(held, 100) != NULL;
}

static long smash_and_collect(long offset)
{
    smash(offset);
    GC_gcollect();
    return 1;
}

/* The second call must do no damage. */
static long free_twice(long kind)
{
    held = GC_GENERIC_OR_SPECIAL_MALLOC(SMASHED_BYTES, (int)kind);
    GC_FREE(held);
    GC_FREE(held);
    held = GC_GENERIC_OR_SPECIAL_MALLOC(SMASHED_BYTES, (int)kind);
    return held != GC_GENERIC_OR_SPECIAL_MALLOC(SMASHED_BYTES, (int)kind);
}

static long free_plain_object(long unused)
{
    GC_FREE(GC_malloc(100));
    return 1 + unused;
}

static void leave_at_abort(const char *message)
{
    _Exit(message ? 42 : 1);
}

/* Each of these ends in the abort handler. */
static long outside_the_heap(long which)
{
    static void *place;

    GC_set_abort_func(leave_at_abort);
    held = (char *)&place;
    if (which == 0)
        GC_FREE(held);
    else if (which == 1)
        return GC_REALLOC(held, 1) != NULL;
    else if (which == 2)
        GC_PTR_STORE_AND_DIRTY(&place, NULL);
    else
        GC_same_obj(held, GC_MALLOC(1));
    return 0;
}

static void count_if_matching(void *object, void *data)
{
    calls += strcmp(object, "object") == 0 && strcmp(data, "data") == 0;
}

static void never(void *object, void *data)
{
    require(!object && !data, "replacing a finalizer");
}

NOINLINE static void make_finalizable(long order)
{
    __typeof__(&GC_debug_register_finalizer) registrars[] = {
        GC_debug_register_finalizer, GC_debug_register_finalizer_ignore_self,
        GC_debug_register_finalizer_no_order, GC_debug_register_finalizer_unreachable};

    for (size_t i = 0; i < COUNT; i++) {
        char *object = GC_STRDUP("object"), *cancelled = GC_STRDUP("object");
        GC_finalization_proc before = never;
        void *data = object;

        registrars[order](object, never, &before, &before, &data);
        require(!before && !data, "finding no earlier finalizer");
        registrars[order](object, count_if_matching, GC_STRDUP("data"), &before, &data);
        require(before == never && data == &before, "getting the earlier finalizer back");
        registrars[order](cancelled, never, NULL, NULL, NULL);
        registrars[order](cancelled, NULL, NULL, NULL, NULL);
    }
}

static long finalizers(long order)
{
    make_finalizable(order);
    collect_hard();
    return calls >= MOST && calls <= COUNT;
}

struct instance {
    const void *type;
    char *name;
};

static struct GC_ms_entry *mark_instance(GC_word *start, struct GC_ms_entry *top,
                                         struct GC_ms_entry *limit, GC_word has_header)
{
    struct instance *instance = has_header ? GC_USR_PTR_FROM_BASE(start) : (void *)start;

    return GC_MARK_AND_PUSH(instance->name, top, limit, (void **)&instance->name);
}

NOINLINE static void make_instance(void *type)
{
    struct instance *instance = GC_GCJ_MALLOC(sizeof(*instance), type);

    GC_PTR_STORE_AND_DIRTY(&instance->name, GC_STRDUP("name"));
    held = (char *)instance;
}

/* The program's mark procedure gets the object, and is told that it has a header. */
static long gcj(long unused)
{
    static GC_word type[2];

    GC_init_gcj_malloc(GC_GCJ_RESERVED_MARK_PROC_INDEX, (void *)mark_instance);
    make_instance(type);
    collect_hard();
    churn();

    const struct instance *instance = (void *)held;
    return (GC_get_kind_and_size(GC_base(held), NULL) == GC_gcj_debug_kind &&
            instance->type == type && strcmp(instance->name, "name") == 0) +
           unused;
}

static void count_one(void *pointer)
{
    (void)pointer;
    calls++;
}

static void count_two(void *first, void *second)
{
    (void)first, (void)second;
    calls++;
}

/* Evaluates a check, which must return `result`, and yields whether it has complained. */
#define FAILS(check, result) (calls = 0, require((check) == (result), #check), calls)

static long pointer_checks(long bytes)
{
    static char outside[2];
    char *object = GC_malloc((size_t)bytes), *other = GC_malloc((size_t)bytes);
    void *cursor = object;

    GC_same_obj_print_proc = count_two;
    GC_is_visible_print_proc = GC_is_valid_displacement_print_proc = count_one;
    require(!FAILS(GC_same_obj(object + bytes, object), object + bytes) &&
                !FAILS(GC_same_obj(outside, outside + 1), outside) &&
                FAILS(GC_same_obj(object, other), object) &&
                FAILS(GC_same_obj(object, outside), object) &&
                FAILS(GC_same_obj(outside, object), outside),
            "comparing objects");
    require(!FAILS(GC_is_visible(object + 8), object + 8) &&
                !FAILS(GC_is_visible(&cursor), &cursor) &&
                FAILS(GC_is_visible(object + 1), object + 1),
            "visibility");
    require(!FAILS(GC_pre_incr(&cursor, 8), object + 8) &&
                !FAILS(GC_post_incr(&cursor, -8), object + 8) && cursor == object &&
                FAILS(GC_pre_incr(&cursor, other - object), other) &&
                FAILS(GC_post_incr(&cursor, object - other), other),
            "increments");
    GC_ptr_store_and_dirty(object, other);
    return *(char **)(void *)object == other;
}

/* Returns the number of complaints about offsets that were never declared, out of two. */
static long displacements(long unused)
{
    char *plain = GC_malloc(100), *guarded = GC_MALLOC(100);

    GC_is_valid_displacement_print_proc = count_one;
    GC_register_displacement(3);
    GC_REGISTER_DISPLACEMENT(5);
    require(!FAILS(GC_is_valid_displacement(plain), plain) &&
                !FAILS(GC_is_valid_displacement(plain + 3), plain + 3) &&
                !FAILS(GC_is_valid_displacement(guarded), guarded) &&
                !FAILS(GC_is_valid_displacement(guarded + 5), guarded + 5) &&
                !FAILS(GC_is_valid_displacement(NULL), NULL),
            "accepting declared offsets");
    GC_is_valid_displacement(plain + 7);
    GC_is_valid_displacement(guarded + 7);
    return calls + unused;
}

const struct command debug_commands[] = {
    {"displacements", displacements},
    {"finalizers", finalizers},
    {"free-plain-object", free_plain_object},
    {"free-twice", free_twice},
    {"gcj", gcj},
    {"layout", layout},
    {"outside-the-heap", outside_the_heap},
    {"pointer-checks", pointer_checks},
    {"smash-and-collect", smash_and_collect},
    {"smash-and-free", smash_and_free},
    {"smash-and-reallocate", smash_and_reallocate},
    {NULL, NULL},
};
