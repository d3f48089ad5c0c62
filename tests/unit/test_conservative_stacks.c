/* GCA_CONSERVATIVE_STACKS: what a word on a stack keeps alive and in place, on every collector. */
#include "coroutine.h"
#include "invariant.h"

#include <pthread.h>
#include <semaphore.h>

#define CONSERVATIVE(collector) FIXTURE_WITH(collector, 16 * MIB, GCA_CONSERVATIVE_STACKS)

/* The compiler then keeps no other form of the address. */
NOINLINE static uintptr_t new_bytes(struct fixture *fixture, size_t length, uintptr_t offset)
{
    char *bytes = gca_allocate_array(fixture->thread, fixture->bytes, length);

    memset(bytes, 'x', length);
    return (uintptr_t)bytes + offset;
}

NOINLINE static void clear_dead_frames(void)
{
    char dead[16 * KIB];

    explicit_bzero(dead, sizeof(dead));
}

NOINLINE static void assert_intact(uintptr_t address, size_t length)
{
    const char *bytes = (const char *)address; /* NOLINT(*-int-to-ptr) */

    assert_int_equal(gca_length_of(bytes), length);
    assert_int_equal(gca_tag_of(bytes), 0);
    assert_true(!length || (bytes[0] == 'x' && bytes[length - 1] == 'x'));
}

TEST(any_address_from_the_header_to_the_end_holds_an_object)
{
    /* Empty, small, a run that ends with its frame, and a longer run. */
    static const size_t lengths[] = {0, 24, 32 * KIB - 8, 80 * KIB};

    FOR_EACH_COLLECTOR(name) {
        CONSERVATIVE(checked(*name));
        volatile uintptr_t words[COUNT_OF(lengths)][4];

        for (size_t pass = 0; pass < 2; pass++) {
            for (size_t i = 0; i < COUNT_OF(lengths); i++) {
                const uintptr_t offsets[] = {-(uintptr_t)8, 0, lengths[i] * 3 / 4 + 1, lengths[i]};

                for (size_t j = 0; j < COUNT_OF(offsets); j++) {
                    uintptr_t offset = lengths[i] || j != 2 ? offsets[j] : 0;

                    if (pass) {
                        assert_intact(words[i][j] - offset, lengths[i]);
                        continue;
                    }
                    words[i][j] = new_bytes(&f, lengths[i], offset);
                    new_bytes(&f, lengths[i], 0); /* so that no word also names the next */
                }
            }
            clear_dead_frames();
            disturb(&f, thread);
        }
    }
}

TEST(tagged_words_hold_objects)
{
    static const char *const collectors[] = {"default,poison", "sticky,precise,poison",
                                             "sticky,poison"};
    const uint64_t tag = UINT64_C(0xfffc) << 48;

    for (size_t i = 0; i < COUNT_OF(collectors); i++) {
        /* The last has ambiguous roots without the feature. */
        struct gca_heap_options options = {sizeof(options), .collector = collectors[i],
                                           .features = i < 2 ? GCA_CONSERVATIVE_STACKS : 0,
                                           .tagging = {(UINT64_C(1) << 48) - 1, tag, tag, tag}};
        CLEANUP(close_fixture) struct fixture f = {0};

        assert_int_equal(gca_heap_create(&options, &f.heap), 0);
        assert_int_equal(gca_attach(f.heap, &f.thread), 0);
        f.bytes = defined(f.heap, (struct gca_type_description){0, "bytes", 0, NULL, 0, 1});
        volatile uintptr_t word = new_bytes(&f, 24, tag);
        clear_dead_frames();
        gca_collect(f.thread, GCA_FULL);
        assert_intact(word - tag, 24);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static struct cell *tree_without_handles(struct fixture *fixture, unsigned depth)
{
    struct cell *left = depth ? tree_without_handles(fixture, depth - 1) : NULL;
    struct cell *right = depth ? tree_without_handles(fixture, depth - 1) : NULL;
    struct cell *node = new_cell(fixture, fixture->thread, depth);

    gca_store(fixture->thread, node, &node->next, left);
    gca_store(fixture->thread, node, &node->item, right);
    return node;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static bool tree_is_whole(const struct cell *node, unsigned depth)
{
    return node->number == depth && (!depth || (tree_is_whole(node->next, depth - 1) &&
                                                tree_is_whole(node->item, depth - 1)));
}

TEST(code_needs_no_handles_under_stress)
{
    FOR_EACH_COLLECTOR(name) {
        char text[160];

        snprintf(text, sizeof(text), "%s,stress", checked(*name));
        CONSERVATIVE(text);
        assert_true(tree_is_whole(tree_without_handles(&f, 4), 4));
    }
}

TEST(garbage_is_still_freed)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE_WITH(*name, 2 * MIB, GCA_CONSERVATIVE_STACKS);
        struct cell *tree = tree_without_handles(&f, 6);

        churn(&f, 6 * MIB);
        assert_true(tree_is_whole(tree, 6));
    }
}

TEST(random_words_harm_nothing)
{
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name) {
        CONSERVATIVE(checked(*name));
        volatile uintptr_t words[256];
        uint64_t length = 0;

        for (unsigned round = 0; round < 6 * test_rounds(); round++) {
            for (unsigned i = 0; i < 100; i++) {
                assert_true(push_cell(&f, thread, &f.root[0], length++));
                assert_true(push_cell(&f, thread, &f.root[1 + random_below(&seed, 4)], 0));
                f.root[1 + random_below(&seed, 4)] = NULL;
                new_bytes(&f, random_below(&seed, i % 50 ? 200 : 70 * KIB), 0);
            }
            for (size_t i = 0; i < COUNT_OF(words); i++)
                words[i] = (uintptr_t)f.root[0] - 128 * KIB + random_below(&seed, 256 * KIB);
            gca_collect(thread, random_below(&seed, 3) ? GCA_PARTIAL : GCA_FULL);
        }
        assert_true(list_is_whole(f.root[0], length));
    }
}

static int stop_at_42(void *object, void *unused)
{
    (void)unused;
    return gca_tag_of(object) == 7 && ((struct cell *)object)->number == 42;
}

TEST(the_walk_starts_from_the_stack)
{
    FOR_EACH_COLLECTOR(name) {
        CONSERVATIVE(*name);
        struct cell *volatile cell = new_cell(&f, thread, 42);

        assert_int_equal(gca_walk(thread, stop_at_42, NULL), 1);
        assert_int_equal(cell->number, 42);
    }
}

struct waiter {
    struct fixture *fixture;
    sem_t ready, collected;
    bool intact;
};

static void *wait_with_a_local(void *argument)
{
    struct waiter *waiter = argument;
    struct gca_thread *thread;

    gca_attach(waiter->fixture->heap, &thread);
    struct cell *cell = new_cell(waiter->fixture, thread, 42);
    gca_blocking_begin(thread);
    sem_post(&waiter->ready);
    sem_wait(&waiter->collected);
    gca_blocking_end(thread);
    waiter->intact = cell->number == 42;
    gca_detach(thread);
    return NULL;
}

TEST(a_blocking_thread_keeps_its_locals)
{
    FOR_EACH_COLLECTOR(name) {
        CONSERVATIVE(checked(*name));
        struct waiter waiter = {&f};
        pthread_t other;

        sem_init(&waiter.ready, 0, 0);
        sem_init(&waiter.collected, 0, 0);
        assert_int_equal(pthread_create(&other, NULL, wait_with_a_local, &waiter), 0);
        sem_wait(&waiter.ready);
        disturb(&f, thread);
        sem_post(&waiter.collected);
        pthread_join(other, NULL);
        assert_true(waiter.intact);
    }
}

static void allocate_one(struct coroutine *self)
{
    new_cell(self->fixture, self->thread, 0);
}

static void run_undeclared(void *unused)
{
    static char stack[STACK_BYTES];
    CONSERVATIVE("default");

    (void)unused;
    finish(new_coroutine(&f, stack, false, allocate_one));
}

TEST(an_undeclared_stack_is_reported)
{
    assert_aborts(run_undeclared, NULL, "needs gca_add_fiber");
}

RUN_HEAP_TESTS(T(any_address_from_the_header_to_the_end_holds_an_object),
               T(tagged_words_hold_objects), T(code_needs_no_handles_under_stress),
               T(garbage_is_still_freed), T(random_words_harm_nothing),
               T(the_walk_starts_from_the_stack), T(a_blocking_thread_keeps_its_locals),
               T(an_undeclared_stack_is_reported))
