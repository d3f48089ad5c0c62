/* Scopes that close out of order: after a longjmp, and in coroutines that were never declared. */
#include "coroutine.h"
#include "heap/loose_scopes.h"
#include "invariant.h"

#include <sys/mman.h>

static char *map_stacks(size_t count)
{
    return mmap(NULL, count * STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
}

/* Leaves by longjmp, with a scope open in each frame. NOLINTNEXTLINE(misc-no-recursion) */
NOINLINE static void throw_from(struct fixture *fixture, unsigned depth, jmp_buf handler)
{
    struct cell *cell = new_cell(fixture, fixture->thread, 0);
    struct gca_scope scope;

    gca_scope_open(fixture->thread, &scope, &cell, 1);
    if (depth) {
        throw_from(fixture, depth - 1, handler);
    } else if (cell) {
        fixture->root[0] = gca_allocate_ephemeron(fixture->thread, cell, NULL);
        longjmp(handler, 1);
    }
    gca_scope_close(fixture->thread, &scope);
}

/* Closes a scope from a frame that covers the dead ones. */
NOINLINE static void overwrite_and_close(struct gca_thread *thread, struct gca_scope *scope,
                                         uintptr_t word)
{
    volatile uintptr_t words[KIB];

    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = word == 1 ? (uintptr_t)&words[i] : word;
    gca_scope_close(thread, scope);
}

NOINLINE static void throw_and_catch(struct fixture *fixture, unsigned depth, bool overwrite,
                                     uintptr_t word)
{
    struct gca_scope scope;
    jmp_buf handler;

    gca_scope_open(fixture->thread, &scope, NULL, 0);
    if (!setjmp(handler))
        throw_from(fixture, depth, handler);
    if (overwrite)
        overwrite_and_close(fixture->thread, &scope, word);
    else
        gca_scope_close(fixture->thread, &scope);
}

TEST(a_close_after_longjmp_drops_the_inner_scopes_whatever_they_hold)
{
    /* 1 makes each word point to itself. */
    static const uintptr_t words[] = {0, 1, 8, 0x7000dead0000, UINTPTR_MAX};
    FIXTURE(checked("default"), 16 * MIB);
    struct cell *cell = new_cell(&f, thread, 42);
    struct gca_scope outer;

    gca_scope_open(thread, &outer, &cell, 1);
    for (unsigned depth = 0; depth < 300; depth = 4 * depth + 1)
        for (size_t i = 0; i <= COUNT_OF(words); i++) {
            throw_and_catch(&f, depth, i < COUNT_OF(words), words[i % COUNT_OF(words)]);
            assert_ptr_equal(thread->scope, &outer);
            assert_true(referent_dies(&f));
        }
    assert_int_equal(cell->number, 42);
    gca_scope_close(thread, &outer);
    gca_scope_close(thread, &outer);
    assert_null(thread->scope);
}

TEST(a_close_drops_inner_scopes_in_any_memory)
{
    static struct gca_scope in_data;
    struct gca_scope in_frame, outer, *in_malloc = malloc(sizeof(*in_malloc));
    struct gca_scope *const places[] = {&in_data, &in_frame, in_malloc};
    FIXTURE("default", 16 * MIB);

    for (size_t i = 0; i < COUNT_OF(places); i++) {
        struct cell *cell = new_cell(&f, thread, 0);

        gca_scope_open(thread, &outer, NULL, 0);
        gca_scope_open(thread, places[i], &cell, 1);
        f.root[0] = gca_allocate_ephemeron(thread, cell, NULL);
        assert_false(referent_dies(&f));
        gca_scope_close(thread, &outer);
        assert_true(referent_dies(&f));
    }
    free(in_malloc);
}

static uint64_t seed;

/* Opens nested scopes, and at each step may collect, throw, or let the others run. */
/* NOLINTNEXTLINE(misc-no-recursion) */
NOINLINE static bool nest(struct coroutine *self, unsigned depth, void (*pass)(struct coroutine *))
{
    uint64_t number = random_below(&seed, UINT32_MAX);
    struct cell *cell = new_cell(self->fixture, self->thread, number);
    struct gca_scope scope;
    bool intact = true;

    gca_scope_open(self->thread, &scope, &cell, 1);
    for (unsigned step = 0; step < 3; step++) {
        uint64_t choice = random_below(&seed, 8);

        if (choice < 4)
            pass(self);
        else if (choice == 4)
            disturb(self->fixture, self->thread);
        else if (choice == 5 && COROUTINES_MAY_THROW)
            throw_and_catch(self->fixture, 2, false, 0);
        else if (depth)
            intact &= nest(self, depth - 1, pass);
        intact &= cell->number == number;
    }
    gca_scope_close(self->thread, &scope);
    return intact;
}

static void nest_and_yield(struct coroutine *self)
{
    for (int i = 0; i < 4; i++)
        self->failed |= !nest(self, 2, yield);
}

static struct coroutine *pair[2];

static void resume_either(struct coroutine *unused)
{
    struct coroutine *one = pair[random_below(&seed, 2)];

    (void)unused;
    if (!one->ended)
        resume(one);
}

static void interleave(const char *collector, char *stacks)
{
    FIXTURE(checked(collector), 16 * MIB);

    for (size_t i = 0; i < 2; i++)
        pair[i] = new_coroutine(&f, stacks + i * STACK_BYTES, false, nest_and_yield);
    while (!pair[0]->ended || !pair[1]->ended)
        assert_true(nest(&(struct coroutine){&f, thread}, 2, resume_either));
    finish(pair[0]);
    finish(pair[1]);
}

TEST(interleaved_scopes_hold_their_objects_on_any_kind_of_stack)
{
    static char in_data[2 * STACK_BYTES];
    char in_frame[2 * STACK_BYTES], *mapped = map_stacks(2), *in_malloc = malloc(2 * STACK_BYTES);
    char *const places[] = {in_data, in_frame, mapped, in_malloc};
    size_t next = 0;

    seed = random_seed();
    for (unsigned round = 0; round < test_rounds(); round++) {
        FOR_EACH_COLLECTOR(name)
            interleave(*name, places[next++ % COUNT_OF(places)]);
        for (size_t i = 0; i < COUNT_OF(places); i++)
            interleave("default", places[i]);
    }
    munmap(mapped, 2 * STACK_BYTES);
    free(in_malloc);
}

/* Takes no slow path before it yields, so that only its stack shows it to be a coroutine. */
static void hold_root(struct coroutine *self)
{
    struct cell *cell = self->fixture->root[1];
    struct gca_scope scope;

    gca_scope_open(self->thread, &scope, &cell, 1);
    self->fixture->root[1] = NULL;
    yield(self);
    self->failed = cell->number != 42;
    gca_scope_close(self->thread, &scope);
}

/* Returns a suspended coroutine, whose scope was opened inside one that is now closed. */
static struct coroutine *strand_scope(struct fixture *fixture, char *stack)
{
    struct coroutine *one = new_coroutine(fixture, stack, false, hold_root);
    struct gca_scope scope;

    fixture->root[1] = new_cell(fixture, fixture->thread, 42);
    fixture->root[0] = gca_allocate_ephemeron(fixture->thread, fixture->root[1], NULL);
    gca_scope_open(fixture->thread, &scope, NULL, 0);
    resume(one);
    gca_scope_close(fixture->thread, &scope);
    return one;
}

TEST(a_stranded_scope_is_a_root_until_it_closes)
{
    char in_frame[STACK_BYTES], *mapped = map_stacks(1);

    for (int i = 0; i < 2; i++) {
        FIXTURE(checked("default"), 16 * MIB);
        struct coroutine *one = strand_scope(&f, i ? mapped : in_frame);

        assert_false(referent_dies(&f));
        finish(one);
        assert_null(thread->scope);
        assert_true(referent_dies(&f));
    }
    munmap(mapped, STACK_BYTES);
}

TEST(a_coroutine_may_be_abandoned_with_its_stack)
{
    FIXTURE(checked("default"), 16 * MIB);
    char *stack = map_stacks(1);

    free(strand_scope(&f, stack));
    assert_true(gca_has_loose_scopes(f.heap));
    assert_int_equal(mprotect(stack, STACK_BYTES, PROT_NONE), 0);
    assert_true(referent_dies(&f));
    assert_false(gca_has_loose_scopes(f.heap));
    munmap(stack, STACK_BYTES);
}

/* gca_scope_close as the first release inlined it. */
static void close_as_old_binary(struct gca_thread *thread, const struct gca_scope *scope)
{
    thread->scope = scope->outer;
}

TEST(an_old_binary_keeps_the_scopes_that_a_collection_saw)
{
    FIXTURE(checked("default"), 16 * MIB);
    char *stack = map_stacks(1);
    struct coroutine *one = new_coroutine(&f, stack, false, hold_root);
    struct gca_scope scope;

    f.root[1] = new_cell(&f, thread, 42);
    gca_scope_open(thread, &scope, NULL, 0);
    resume(one);
    disturb(&f, thread);
    close_as_old_binary(thread, &scope);
    disturb(&f, thread);
    finish(one);
    munmap(stack, STACK_BYTES);
}

NOINLINE static void collect_from_a_large_frame(struct coroutine *self)
{
    volatile char frame[8 * KIB];

    frame[0] = 0;
    gca_collect(self->thread, GCA_FULL);
    self->failed |= frame[0];
}

static void collect_inside_a_scope(struct coroutine *self)
{
    struct gca_scope scope;

    collect_from_a_large_frame(self);
    gca_scope_open(self->thread, &scope, NULL, 0);
    collect_from_a_large_frame(self);
    close_as_old_binary(self->thread, &scope);
}

TEST(an_old_binary_whose_scopes_nest_keeps_no_garbage)
{
    FIXTURE("default", 16 * MIB);
    char *stack = map_stacks(1);
    struct cell *cell = new_cell(&f, thread, 0);
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &cell, 1);
    f.root[0] = gca_allocate_ephemeron(thread, cell, NULL);
    finish(new_coroutine(&f, stack, false, collect_inside_a_scope));
    close_as_old_binary(thread, &scope);
    assert_true(referent_dies(&f));
    munmap(stack, STACK_BYTES);
}

/* The links that an old binary makes when A closes, B closes, and A opens its scope again. */
static void make_a_cycle(void *unused)
{
    FIXTURE("default", 16 * MIB);
    struct gca_scope a, b;

    (void)unused;
    gca_scope_open(thread, &a, NULL, 0);
    gca_scope_open(thread, &b, NULL, 0);
    close_as_old_binary(thread, &a);
    close_as_old_binary(thread, &b);
    gca_scope_open(thread, &a, NULL, 0);
    gca_collect(thread, GCA_FULL);
}

/* In a heap with fibers, a suspended coroutine's stack shows no sign of being undeclared. */
static void close_a_lost_scope(void *unused)
{
    FIXTURE("default", 16 * MIB);
    struct gca_fiber *fiber;

    (void)unused;
    gca_add_fiber(f.heap, map_stacks(1), STACK_BYTES, &fiber);
    finish(strand_scope(&f, map_stacks(1)));
}

TEST(what_cannot_be_mended_is_reported)
{
    assert_aborts(make_a_cycle, NULL, "coroutines have interleaved their scopes");
    assert_aborts(close_a_lost_scope, NULL, "interleaved scopes need gca_add_fiber");
}

RUN_HEAP_TESTS(T(a_close_after_longjmp_drops_the_inner_scopes_whatever_they_hold),
               T(a_close_drops_inner_scopes_in_any_memory),
               T(interleaved_scopes_hold_their_objects_on_any_kind_of_stack),
               T(a_stranded_scope_is_a_root_until_it_closes),
               T(a_coroutine_may_be_abandoned_with_its_stack),
               T(an_old_binary_keeps_the_scopes_that_a_collection_saw),
               T(an_old_binary_whose_scopes_nest_keeps_no_garbage),
               T(what_cannot_be_mended_is_reported))
