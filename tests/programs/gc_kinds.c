/* Kinds, descriptors, mark and disclaim procedures, inline free lists, and aligned objects. */
#include "gc_checks.h"

#include <gc/gc_disclaim.h>
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>

/* Stale words may keep a few of so many objects alive, but not half of them. */
#define HOLDERS 64
#define CHILD_BYTES 48
#define FILL 0x5a

#define LONG_WORDS 150
#define ARRAY_ELEMENTS 5000

/* A way to make an object, with one word in it that is scanned and one that is not. */
struct layout {
    void **(*make)(void);
    size_t pointer_word, data_word;
};

static void **volatile holders[HOLDERS];
/* Links to the children that are held by a pointer word, and by a data word. */
static uintptr_t to_held[HOLDERS], to_unheld[HOLDERS];
static int kind;

static void *make_child(uintptr_t *link)
{
    void *child = memset(GC_MALLOC_ATOMIC(CHILD_BYTES), FILL, CHILD_BYTES);

    *link = 1;
    require(GC_general_register_disappearing_link((void **)link, child) <= GC_DUPLICATE, "a link");
    return child;
}

static void require_whole(const char *child, uintptr_t link)
{
    require(link != 0, "keeping a child");
    for (size_t i = 0; i < CHILD_BYTES; i++)
        require(child[i] == FILL, "finding a child whole");
}

static size_t count_cleared(const uintptr_t *links)
{
    size_t count = 0;

    for (size_t i = 0; i < HOLDERS; i++)
        count += !links[i];
    return count;
}

static void **make_by_kind(void)
{
    return GC_generic_malloc(4 * sizeof(void *), kind);
}

static void define(GC_word descriptor, int adds_size)
{
    kind = (int)GC_new_kind(GC_new_free_list(), descriptor, adds_size, 1);
}

static void **make_with_own_descriptor(void)
{
    GC_word *object = (GC_word *)make_by_kind();

    object[1] = (GC_word)1 << (GC_WORDSZ - 1 - 3) | GC_DS_BITMAP;
    return (void **)object;
}

static struct GC_ms_entry *mark_word_at_environment(GC_word *object, struct GC_ms_entry *top,
                                                    struct GC_ms_entry *limit, GC_word word)
{
    void **slot = (void **)object + word;

    return GC_MARK_AND_PUSH(*slot, top, limit, slot);
}

static GC_descr descriptor_with(size_t word)
{
    GC_word bitmap[LONG_WORDS / GC_WORDSZ + 1] = {0};

    GC_set_bit(bitmap, word);
    return GC_make_descriptor(bitmap, word + 1);
}

static void **make_typed(void)
{
    return GC_malloc_explicitly_typed(3 * sizeof(void *), descriptor_with(2));
}

static void **make_long_typed(void)
{
    return GC_malloc_explicitly_typed(LONG_WORDS * sizeof(void *), descriptor_with(LONG_WORDS - 1));
}

static void **make_array(void)
{
    return GC_calloc_explicitly_typed(ARRAY_ELEMENTS, 3 * sizeof(void *), descriptor_with(1));
}

static void **make_gcj(void)
{
    static GC_word type[2] = {0, (GC_word)1 << (GC_WORDSZ - 1 - 2) | GC_DS_BITMAP};

    return GC_gcj_malloc(4 * sizeof(void *), type);
}

static struct layout layout_number(long number)
{
    switch (number) {
    case 0:
        define(2 * sizeof(void *) | GC_DS_LENGTH, 0);
        return (struct layout){make_by_kind, 1, 2};
    case 1:
        define((GC_word)1 << (GC_WORDSZ - 1 - 2) | GC_DS_BITMAP, 0);
        return (struct layout){make_by_kind, 2, 1};
    case 2:
        define(sizeof(void *) | GC_DS_PER_OBJECT, 0);
        return (struct layout){make_with_own_descriptor, 3, 2};
    case 3:
        define(GC_MAKE_PROC(GC_new_proc(mark_word_at_environment), (GC_word)3), 0);
        return (struct layout){make_by_kind, 3, 1};
    case 4:
        return (struct layout){make_typed, 2, 0};
    case 5:
        return (struct layout){make_long_typed, LONG_WORDS - 1, LONG_WORDS - 2};
    case 6:
        return (struct layout){make_array, 3 * ARRAY_ELEMENTS - 2, 3 * ARRAY_ELEMENTS - 1};
    default:
        GC_init_gcj_malloc(0, NULL);
        return (struct layout){make_gcj, 2, 1};
    }
}

NOINLINE static void fill_holders(struct layout layout)
{
    for (size_t i = 0; i < HOLDERS; i++) {
        holders[i][layout.pointer_word] = make_child(&to_held[i]);
        holders[i][layout.data_word] = make_child(&to_unheld[i]);
    }
}

/* The holders are old by the time that they get their children, so partial collections must find
 * those on dirty cards. */
static long described(long number)
{
    struct layout layout = layout_number(number);

    for (size_t i = 0; i < HOLDERS; i++)
        holders[i] = layout.make();
    start_counting_partial_collections();
    fill_holders(layout);
    collect_hard();
    for (size_t i = 0; i < HOLDERS; i++)
        require_whole(holders[i][layout.pointer_word], to_held[i]);
    return count_cleared(to_unheld) > HOLDERS / 2;
}

/* The object's second word points to memory from malloc, as a virtual machine's stack would be. */
static struct GC_ms_entry *mark_outside(GC_word *object, struct GC_ms_entry *top,
                                        struct GC_ms_entry *limit, GC_word count)
{
    void **outside = ((void ***)object)[1];

    for (size_t i = 0; outside && i < count; i++)
        top = GC_MARK_AND_PUSH(outside[i], top, limit, &outside[i]);
    return top;
}

/* With so many children, one call of the procedure overflows a mark stack. The object itself is
 * never written. */
static long held_from_outside(long count)
{
    void **outside = calloc((size_t)count, sizeof(*outside));

    define(GC_MAKE_PROC(GC_new_proc(mark_outside), (GC_word)count), 0);
    holders[0] = make_by_kind();
    holders[0][1] = outside;
    /* The collector write-protects old objects only if there are many. */
    for (size_t i = 1; i < HOLDERS; i++)
        holders[i] = GC_MALLOC(32 * KIB);
    start_counting_partial_collections();
    for (long i = 0; i < count; i++) {
        void **parent = outside[i] = GC_MALLOC(sizeof(void *));

        *parent = memset(GC_MALLOC_ATOMIC(CHILD_BYTES), FILL, CHILD_BYTES);
    }
    collect_hard();
    churn();
    for (long i = 0; i < count; i++)
        require_whole(*(void **)outside[i], 1);
    holders[0][1] = NULL;
    free(outside);
    return 1;
}

static long disclaimed, refusals;

/* An object's second word counts how often it is still to be refused, plus 1. Its third is a child.
 */
static int disclaim(void *object)
{
    GC_word *words = object;

    if (!words[1])
        return 0;
    require_whole(((void **)object)[2], 1);
    refusals += words[1] > 1;
    disclaimed += words[1] == 1;
    return --words[1] > 0;
}

NOINLINE static void make_disclaimed_garbage(void)
{
    for (size_t i = 0; i < HOLDERS; i++) {
        void **object = make_by_kind(), **freed = make_by_kind();

        object[2] = make_child(&to_held[i]);
        /* An odd first word tells the object from a free cell. */
        ((GC_word *)object)[0] = 1;
        ((GC_word *)object)[1] = 2;
        ((GC_word *)freed)[1] = 1;
        GC_free(freed);
    }
}

/* libgc sweeps lazily, so it may take a few collections to reach every object. */
static void collect_several_times(void)
{
    for (int i = 0; i < 6; i++)
        collect_hard();
}

static long disclaiming(long unused)
{
    define(GC_DS_LENGTH, 1);
    GC_register_disclaim_proc(kind, disclaim, 1);
    make_disclaimed_garbage();
    collect_several_times();
    return unused + (disclaimed > HOLDERS / 2 && refusals >= disclaimed && refusals <= HOLDERS &&
                     count_cleared(to_held) > HOLDERS / 2);
}

static void count_finalized(void *object, void *count)
{
    require_whole(*(void **)object, 1);
    ++*(long *)count;
}

NOINLINE static void make_finalized(const struct GC_finalizer_closure *closure, bool kept)
{
    for (size_t i = 0; i < HOLDERS; i++) {
        void **object = GC_finalized_malloc(sizeof(void *), closure);

        *object = make_child(kept ? &to_held[i] : &to_unheld[i]);
        if (kept)
            holders[i] = object;
    }
}

static long finalized(long unused)
{
    static long dead_count, live_count;
    static const struct GC_finalizer_closure dead = {count_finalized, &dead_count},
                                             live = {count_finalized, &live_count};

    GC_init_finalized_malloc();
    make_finalized(&dead, false);
    make_finalized(&live, true);
    collect_several_times();
    return unused + (dead_count > HOLDERS / 2 && dead_count <= HOLDERS && live_count == 0);
}

/* Keeps every hundredth of a long series of objects from an inline free list. */
static long inline_lists(long count)
{
    static void *lists[GC_TINY_FREELISTS];
    void **kept = NULL;

    start_counting_partial_collections();
    for (long i = 0; i < count; i++) {
        size_t words = 3 + (size_t)i % 7;
        void *object;

        GC_MALLOC_WORDS(object, words, lists);
        for (size_t word = 0; word < words; word++)
            require(!((void **)object)[word], "getting a zeroed object");
        ((long *)object)[1] = i;
        if (i % 100 == 0) {
            *(void **)object = kept;
            kept = object;
        }
    }
    for (; kept; kept = *kept)
        require(((long *)kept)[1] == (count -= 100), "finding a kept object");
    return count == 0;
}

/* Returns how many results were not the start of their object. */
static long aligned(long unused)
{
    for (size_t alignment = 8; alignment <= 4 * KIB; alignment *= 2)
        for (size_t bytes = 1; bytes < 100 * KIB; bytes += bytes / 2 + 1) {
            char *object = GC_memalign(alignment, bytes), *start = GC_base(object);

            require((uintptr_t)object % alignment == 0, "aligning an object");
            require(start + GC_size(start) >= object + bytes, "getting the whole size");
            unused += start != object;
        }
    return unused;
}

static void count_holder(void *object, size_t bytes, void *count)
{
    for (size_t i = 0; i < HOLDERS; i++)
        *(long *)count += object == holders[i] && bytes == GC_size(object);
}

static void *inspect_marks(void *count)
{
    GC_enumerate_reachable_objects_inner(count_holder, count);
    GC_clear_mark_bit(holders[0]);
    require(!GC_is_marked(holders[0]) && GC_is_marked(holders[1]), "clearing one mark");
    GC_set_mark_bit(holders[0]);
    require(GC_is_marked(holders[0]), "setting a mark");
    return NULL;
}

static long marks(long count)
{
    size_t bytes;

    define(0, 0);
    for (size_t i = 0; i < HOLDERS; i++)
        holders[i] = make_by_kind();
    holders[1] = GC_realloc(holders[1], 5 * KIB);
    require(GC_get_kind_and_size(holders[1], &bytes) == kind && bytes >= 5 * KIB, "keeping a kind");
    require(GC_get_kind_and_size(GC_MALLOC_ATOMIC(1), NULL) == GC_I_PTRFREE, "a built-in kind");
    require(GC_size(GC_MALLOC(100)) == GC_get_size_map_at(100), "the map of sizes");
    GC_gcollect();
    GC_call_with_alloc_lock(inspect_marks, &count);
    GC_free(holders[1]);
    require(GC_get_expl_freed_bytes_since_gc() >= bytes, "counting freed bytes");
    return count == HOLDERS;
}

static long freeing_typed(long count)
{
    GC_descr descriptor = descriptor_with(1);

    GC_disable();
    for (long i = 0; i < count; i++) {
        void **object = GC_malloc_explicitly_typed(100, descriptor);

        require(!object[0] && !object[1], "getting a zeroed object");
        object[0] = object[1] = object;
        GC_free(object);
    }
    return GC_get_heap_size() < 4 * MIB;
}

static size_t made_in_callbacks;

static void allocate_after_collection(GC_EventType event)
{
    if (event == GC_EVENT_END && made_in_callbacks < HOLDERS)
        holders[made_in_callbacks++] = memset(GC_MALLOC(CHILD_BYTES), FILL, CHILD_BYTES);
}

/* The callback allocates from the very bin whose refill has started the collection. */
static long allocating_in_callback(long collections)
{
    GC_set_on_collection_event(allocate_after_collection);
    while (made_in_callbacks < (size_t)collections)
        require(GC_MALLOC(CHILD_BYTES), "allocating garbage");
    GC_set_on_collection_event(NULL);
    collect_hard();
    for (long i = 0; i < collections; i++)
        require_whole((char *)holders[i], 1);
    return 1;
}

const struct command kind_commands[] = {
    {"allocating-in-callback", allocating_in_callback},
    {"freeing-typed", freeing_typed},
    {"aligned", aligned},
    {"described", described},
    {"disclaiming", disclaiming},
    {"finalized", finalized},
    {"held-from-outside", held_from_outside},
    {"inline-lists", inline_lists},
    {"marks", marks},
    {"partial-collections", partial_collections},
    {0},
};
