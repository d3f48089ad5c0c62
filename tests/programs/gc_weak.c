/* Checks of the order in which libgc treats finalizers, links and toggle references. */
#include "gc_checks.h"

#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <gc/javaxfc.h>

#include <setjmp.h>

/* Each check makes COUNT of a thing. A stale word may keep a few alive, but not MOST. */
#define COUNT 200
#define MOST (COUNT * 9 / 10)

struct node {
    struct node *next;
    long finalized;
};

typedef void registrar(void *, GC_finalization_proc, void *, GC_finalization_proc *, void **);

/* Volatile, because the compiler assumes that GC_malloc, like malloc, calls nothing back. */
static volatile long counts[2];
static void *volatile held[COUNT];
static GC_hidden_pointer links[COUNT];

/* 1 if nearly all of COUNT, 0 if none, and otherwise -1. */
static long share(long count)
{
    return count >= MOST && count <= COUNT ? 1 : count ? -1 : 0;
}

/* Exactly one full collection, unless the nursery is small. */
static void collect_once(void)
{
    clear_dead_stack();
    GC_gcollect();
}

static void count_first(void *object, void *unused)
{
    (void)unused;
    require(++((struct node *)object)->finalized == 1, "finalizing once");
    counts[0]++;
}

static void count_second(void *object, void *unused)
{
    (void)object, (void)unused;
    counts[1]++;
}

static struct node *new_node(struct node *next, registrar *how, GC_finalization_proc finalizer)
{
    struct node *node = GC_NEW(struct node);

    node->next = next;
    if (how)
        how(node, finalizer, NULL, NULL, NULL);
    return node;
}

static void link_to(size_t i, void *object, int (*how)(void **, const void *))
{
    links[i] = GC_HIDE_POINTER(object);
    require(how((void **)&links[i], object) == GC_SUCCESS, "registering a link");
}

static long cleared_links(void)
{
    long count = 0;

    for (size_t i = 0; i < COUNT; i++)
        count += !links[i];
    return count;
}

NOINLINE static void make_guarded_pairs(void)
{
    for (size_t i = 0; i < COUNT; i++)
        new_node(new_node(NULL, GC_register_finalizer_unreachable, count_second),
                 GC_register_finalizer_no_order, count_first);
}

/* Whether an object of the unreachable order is finalized with an unordered one that reaches it. */
static long unreachable_order(long java)
{
    GC_set_java_finalization((int)java);
    make_guarded_pairs();
    collect_once();
    long together = share(counts[1]);
    require(share(counts[0]) == 1, "finalizing the unordered objects");
    collect_once();
    require(share(counts[1]) == 1, "finalizing the others in the end");
    return together;
}

NOINLINE static void make_linked_children(bool is_long)
{
    for (size_t i = 0; i < COUNT; i++)
        link_to(
            i,
            new_node(new_node(NULL, NULL, NULL), GC_register_finalizer_no_order, count_first)->next,
            is_long ? GC_register_long_link : GC_general_register_disappearing_link);
}

/* Whether a link to the child of a due object is cleared. Bit 0: it is long. Bit 1: Java's rule. */
static long link_to_child(long bits)
{
    GC_set_java_finalization(!!(bits & 2));
    GC_set_finalize_on_demand(1);
    make_linked_children(bits & 1);
    collect_once();
    require(share(GC_invoke_finalizers()) == 1, "queueing the finalizers");
    return share(cleared_links());
}

static void hold(void *object, void *unused)
{
    (void)unused;
    held[counts[0]++] = object;
}

NOINLINE static void make_links_inside(const void *target)
{
    for (size_t i = 0; i < COUNT; i++) {
        void **link = GC_MALLOC_ATOMIC(sizeof(*link));

        *link = link;
        GC_general_register_disappearing_link(link, target);
        if (i % 2)
            GC_register_finalizer(link, hold, NULL, NULL, NULL);
        else
            links[i] = GC_HIDE_POINTER(link);
    }
}

/* A link dies with the object that it lies in, unless a finalizer revives that object. */
static long links_inside(long unused)
{
    static void *volatile target;
    long forgotten = 0, kept = 0;

    make_links_inside(target = GC_MALLOC(1));
    collect_once();
    for (size_t i = 0; i < COUNT; i += 2)
        forgotten += !GC_unregister_disappearing_link(GC_REVEAL_POINTER(links[i]));
    for (long i = 0; i < counts[0]; i++)
        kept += GC_unregister_disappearing_link(held[i]);
    return (share(2 * forgotten) == 1 && share(2 * kept) == 1) + unused;
}

NOINLINE static void point_old_records_at_new_objects(void)
{
    for (size_t i = 0; i < COUNT; i++) {
        require(GC_general_register_disappearing_link((void **)&links[i], GC_MALLOC(1)) ==
                    GC_DUPLICATE,
                "registering a link again");
        GC_register_finalizer(held[i], count_second, GC_STRDUP("data"), NULL, NULL);
    }
}

/* A partial collection must examine a record that is registered again, however old it is. */
static long registered_again(long unused)
{
    for (size_t i = 0; i < COUNT; i++) {
        held[i] = new_node(NULL, GC_register_finalizer, count_first);
        link_to(i, held[i], GC_general_register_disappearing_link);
    }
    start_counting_partial_collections();
    point_old_records_at_new_objects();
    clear_dead_stack();
    churn();
    for (size_t i = 0; i < COUNT; i++) {
        void *data = NULL;

        GC_register_finalizer(held[i], NULL, NULL, NULL, &data);
        require(data && strcmp(data, "data") == 0, "keeping a finalizer's data");
    }
    return share(cleared_links()) + unused;
}

static void count_cycle(char *format, GC_word object)
{
    counts[1] += strstr(format, "Finalization cycle") && GC_base(GC_REVEAL_POINTER(~object));
}

NOINLINE static void make_cycles(void)
{
    for (size_t i = 0; i < COUNT; i++) {
        struct node *node = new_node(NULL, GC_register_finalizer, count_first);

        node->next = new_node(node, GC_register_finalizer, count_first);
    }
}

/* Each cycle gets one warning. */
static long cycle_warnings(long unused)
{
    GC_set_warn_proc(count_cycle);
    make_cycles();
    collect_once();
    return (counts[0] ? -1 : share(counts[1])) + unused;
}

static void count_awaiting(void *object)
{
    counts[1] += !((struct node *)object)->finalized;
}

NOINLINE static void make_finalizable(GC_finalization_proc finalizer)
{
    for (size_t i = 0; i < COUNT; i++)
        new_node(NULL, GC_register_finalizer, finalizer);
}

/* The callback hears of each object once, however long it stays in the queue. */
static long awaiting(long unused)
{
    GC_set_finalize_on_demand(1);
    GC_set_await_finalize_proc(count_awaiting);
    make_finalizable(count_first);
    collect_once();
    collect_hard();
    return (share(counts[1]) == 1 && GC_invoke_finalizers() == counts[1]) + unused;
}

static jmp_buf escape;

static void count_and_escape(void *object, void *data)
{
    count_first(object, data);
    longjmp(escape, 1);
}

/* A finalizer that leaves by longjmp loses none of the others. */
static long escaping(long unused)
{
    GC_set_finalize_on_demand(1);
    make_finalizable(count_and_escape);
    collect_once();
    (void)setjmp(escape);
    GC_invoke_finalizers();
    return share(counts[0]) + unused;
}

static void count_and_register(void *object, void *data)
{
    count_first(object, data);
    GC_register_finalizer(object, count_second, NULL, NULL, NULL);
}

/* Returns the number of calls for each reachable object, whose finalizer registers a second. */
static long finalize_all(long unused)
{
    for (size_t i = 0; i < COUNT; i++)
        held[i] = new_node(NULL, GC_register_finalizer, count_and_register);
    GC_finalize_all();
    return (counts[0] + counts[1]) / COUNT + unused;
}

enum layout {
    TYPED_POINTER,
    TYPED_NUMBER,
    WITHIN_LENGTH,
    PAST_LENGTH,
};

/* Each object points to another in its second word, which its descriptor may leave out. */
NOINLINE static void make_described_pairs(enum layout layout)
{
    GC_word second_word = 2, first_word = 1;
    GC_descr typed = GC_make_descriptor(layout == TYPED_POINTER ? &second_word : &first_word, 2);
    unsigned kind =
        GC_new_kind(GC_new_free_list(), (layout == PAST_LENGTH ? 1 : 2) * sizeof(void *), 0, 1);

    for (size_t i = 0; i < COUNT; i++) {
        void **pair = layout <= TYPED_NUMBER ? GC_malloc_explicitly_typed(2 * sizeof(*pair), typed)
                                             : GC_generic_malloc(2 * sizeof(*pair), (int)kind);

        pair[1] = new_node(NULL, GC_register_finalizer, count_first);
        (layout <= TYPED_NUMBER ? GC_register_finalizer : GC_register_finalizer_ignore_self)(
            pair, count_second, NULL, NULL, NULL);
    }
}

/* Whether the two objects are finalized by the same collection. */
static long described_order(long layout)
{
    make_described_pairs((enum layout)layout);
    collect_once();
    require(share(counts[1]) == 1, "finalizing the first of each pair");
    return share(counts[0]);
}

static volatile GC_ToggleRefStatus toggle_status;

static GC_ToggleRefStatus toggle(void *object)
{
    require(((struct node *)object)->next->finalized == -1, "keeping a toggled object whole");
    counts[1]++;
    return toggle_status;
}

NOINLINE static void make_toggled(void)
{
    for (size_t i = 0; i < COUNT; i++) {
        struct node *node =
            new_node(new_node(NULL, NULL, NULL), GC_register_finalizer, count_first);

        node->next->finalized = -1;
        require(GC_toggleref_add(node, i % 2 == 1) == GC_SUCCESS, "adding a toggle reference");
    }
}

static long calls_in_a_collection(void)
{
    counts[1] = 0;
    collect_once();
    return counts[1];
}

/* New objects live while their references are strong. Returns whether the callback is still asked
 * about them once they have been made weak or dropped, and finalized. */
static long toggles(long status)
{
    start_counting_partial_collections();
    GC_set_toggleref_func(toggle);
    toggle_status = GC_TOGGLE_REF_STRONG;
    make_toggled();
    churn();
    require(calls_in_a_collection() >= COUNT && !counts[0], "keeping strong references");
    toggle_status = (GC_ToggleRefStatus)status;
    collect_once();
    require(share(counts[0]) == 1, "finalizing the objects");
    long asked = share(calls_in_a_collection());
    require(calls_in_a_collection() <= COUNT - MOST, "forgetting dead objects");
    return asked;
}

static long dump(long unused)
{
    for (size_t i = 0; i < 3; i++)
        held[i] = new_node(NULL, GC_register_finalizer, count_first);
    link_to(0, held[0], GC_general_register_disappearing_link);
    link_to(1, held[1], GC_register_long_link);
    link_to(2, held[2], GC_register_long_link);
    GC_register_finalizer(held[0], NULL, NULL, NULL, NULL);
    GC_dump_finalization();
    return unused;
}

static void leave_at_abort(const char *message)
{
    _Exit(message ? 42 : 1);
}

/* Each of these ends in the abort handler. */
static long bad_link(long which)
{
    void **object = GC_MALLOC(32);

    GC_set_abort_func(leave_at_abort);
    if (which == 0)
        return GC_register_disappearing_link((void **)&links[0]);
    if (which == 1)
        return GC_register_long_link((void *)((char *)object + 1), object);
    GC_register_disappearing_link(object);
    return GC_move_disappearing_link(object, (void *)((char *)object + 1));
}

NOINLINE static void make_chains(long length)
{
    for (int i = 0; i < 100; i++) {
        struct node *chain = NULL;

        for (long j = 0; j < length; j++)
            chain = new_node(chain, GC_register_finalizer, count_first);
    }
}

/* The garbage is less than a heap of ours would allocate between two collections. */
static long chains(long length)
{
    make_chains(length);
    GC_gcollect();
    for (int i = 0; i < 5; i++)
        churn();
    GC_invoke_finalizers();
    return counts[0] > 50 * length;
}

const struct command weak_commands[] = {
    {"awaiting", awaiting},
    {"bad-link", bad_link},
    {"chains", chains},
    {"cycle-warnings", cycle_warnings},
    {"described-order", described_order},
    {"dump", dump},
    {"escaping", escaping},
    {"finalize-all", finalize_all},
    {"link-to-child", link_to_child},
    {"links-inside", links_inside},
    {"partial-collections", partial_collections},
    {"registered-again", registered_again},
    {"toggles", toggles},
    {"unreachable-order", unreachable_order},
    {NULL, NULL},
};
