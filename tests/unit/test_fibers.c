/* Declared fibers: their scopes and stacks as roots, their life cycle, and mistakes with them. */
#include "coroutine.h"
#include "invariant.h"

#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static char *new_stack(void)
{
    return calloc(1, STACK_BYTES);
}

static void hold_in_scope(struct coroutine *self)
{
    struct cell *cell = new_cell(self->fixture, self->thread, self->number);
    struct gca_scope scope;

    gca_scope_open(self->thread, &scope, &cell, 1);
    self->fixture->root[0] = gca_allocate_ephemeron(self->thread, cell, NULL);
    yield(self);
    disturb(self->fixture, self->thread);
    yield(self);
    self->failed = cell->number != self->number;
    gca_scope_close(self->thread, &scope);
}

static void interleave(struct fixture *fixture)
{
    struct cell *cell = new_cell(fixture, fixture->thread, 42);
    struct coroutine *all[3];
    char *stacks[3];
    struct gca_scope scope;

    gca_scope_open(fixture->thread, &scope, &cell, 1);
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        all[i] = new_coroutine(fixture, stacks[i] = new_stack(), true, hold_in_scope);
        all[i]->number = i + 1;
        resume(all[i]);
    }
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        finish(all[i]);
        free(stacks[i]);
    }
    assert_int_equal(cell->number, 42);
    gca_scope_close(fixture->thread, &scope);
}

TEST(each_fiber_has_its_own_scopes)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(checked(*name), 16 * MIB);

        interleave(&f);
    }
}

TEST(scopes_are_roots_until_the_fiber_is_removed)
{
    FIXTURE("default", 16 * MIB);
    char *stack = new_stack();
    struct coroutine *one = new_coroutine(&f, stack, true, hold_in_scope);

    resume(one);
    assert_false(referent_dies(&f));
    gca_remove_fiber(one->fiber);
    free(stack);
    free(one);
    assert_true(referent_dies(&f));
}

/* The compiler keeps these in callee-saved registers, so some are nowhere on the stack. */
static bool keeps_locals(struct coroutine *self, void (*wait)(struct coroutine *self))
{
    struct cell *a = new_cell(self->fixture, self->thread, 1);
    struct cell *b = new_cell(self->fixture, self->thread, 2);
    struct cell *c = new_cell(self->fixture, self->thread, 3);
    struct cell *d = new_cell(self->fixture, self->thread, 4);
    struct cell *e = new_cell(self->fixture, self->thread, 5);

    wait(self);
    return a->number == 1 && b->number == 2 && c->number == 3 && d->number == 4 && e->number == 5;
}

static void hold_in_locals(struct coroutine *self)
{
    self->failed = !keeps_locals(self, yield);
    disturb(self->fixture, self->thread);
}

static void check_suspended_stacks(const char *collector, uint64_t features)
{
    FIXTURE_WITH(checked(collector), 16 * MIB, features);
    char *stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);

    assert_int_equal(mprotect(stack, (size_t)getpagesize(), PROT_NONE), 0);
    struct coroutine *one = new_coroutine(&f, stack, true, hold_in_locals);
    disturb(&f, thread);
    resume(one);
    disturb(&f, thread);
    assert_true(keeps_locals(one, resume));
    /* A thread may say so after it has left a fiber. All of that stack is then scanned. */
    gca_switch_fiber(thread, one->fiber);
    gca_switch_fiber(thread, NULL);
    disturb(&f, thread);
    finish(one);
    munmap(stack, STACK_BYTES);
}

TEST(suspended_stacks_and_registers_are_scanned)
{
    FOR_EACH_COLLECTOR(name)
        check_suspended_stacks(*name, GCA_CONSERVATIVE_STACKS);
    check_suspended_stacks("sticky", 0);
    check_suspended_stacks("boundary", 0);
}

static void *resume_elsewhere(void *argument)
{
    struct coroutine *one = argument;

    gca_attach(one->fixture->heap, &one->thread);
    resume(one);
    gca_detach(one->thread);
    return NULL;
}

static void run_on_new_thread(struct coroutine *one)
{
    struct gca_thread *thread = one->thread;
    pthread_t other;

    gca_blocking_begin(thread);
    assert_int_equal(pthread_create(&other, NULL, resume_elsewhere, one), 0);
    pthread_join(other, NULL);
    gca_blocking_end(thread);
    one->thread = thread;
}

TEST(a_fiber_moves_between_threads)
{
    for (uint64_t features = 0; features <= GCA_CONSERVATIVE_STACKS; features++) {
        FIXTURE_WITH(checked("default"), 16 * MIB, features);
        char *stack = new_stack();
        struct coroutine *one = new_coroutine(&f, stack, true, hold_in_scope);

        run_on_new_thread(one);
        disturb(&f, thread);
        run_on_new_thread(one);
        finish(one);
        free(stack);
    }
}

/* The least that can stand for a fiber's stack. Nothing runs on it. */
struct tiny_stack {
    struct gca_scope scope;
    struct cell *cell;
    struct gca_fiber *fiber;
};

static void enter_tiny(struct fixture *fixture, struct gca_thread *thread, struct tiny_stack *stack,
                       uint64_t number)
{
    stack->cell = new_cell(fixture, thread, number);
    assert_int_equal(gca_add_fiber(fixture->heap, stack, sizeof(*stack), &stack->fiber), 0);
    gca_switch_fiber(thread, stack->fiber);
    gca_scope_open(thread, &stack->scope, &stack->cell, 1);
}

TEST(a_hundred_thousand_fibers_work_and_go_with_their_heap)
{
    enum {
        FIBERS = 100000
    };
    struct tiny_stack *stacks = calloc(FIBERS, sizeof(*stacks));
    FIXTURE("default", 64 * MIB);

    for (size_t i = 0; i < FIBERS; i++) {
        enter_tiny(&f, thread, &stacks[i], i);
        gca_switch_fiber(thread, NULL);
    }
    disturb(&f, thread);
    for (size_t i = 0; i < FIBERS; i++)
        assert_int_equal(stacks[i].cell->number, i);
    free(stacks);
}

struct occupant {
    struct fixture *fixture;
    struct tiny_stack stack;
    sem_t entered, may_end;
    pthread_t thread;
};

/* Ends without leaving its fiber. */
static void *occupy(void *argument)
{
    struct occupant *occupant = argument;
    struct gca_thread *thread;

    gca_attach(occupant->fixture->heap, &thread);
    enter_tiny(occupant->fixture, thread, &occupant->stack, 1);
    occupant->fixture->root[0] = gca_allocate_ephemeron(thread, occupant->stack.cell, NULL);
    gca_blocking_begin(thread);
    sem_post(&occupant->entered);
    sem_wait(&occupant->may_end);
    return NULL;
}

static void start_occupant(struct occupant *occupant, struct fixture *fixture)
{
    occupant->fixture = fixture;
    sem_init(&occupant->entered, 0, 0);
    sem_init(&occupant->may_end, 0, 0);
    assert_int_equal(pthread_create(&occupant->thread, NULL, occupy, occupant), 0);
    sem_wait(&occupant->entered);
}

TEST(a_fiber_loses_its_roots_with_its_thread_in_a_fork_or_at_its_end)
{
    FIXTURE(checked("default"), 16 * MIB);
    struct tiny_stack suspended;
    struct occupant occupant;
    int status;

    enter_tiny(&f, thread, &suspended, 42);
    gca_switch_fiber(thread, NULL);
    start_occupant(&occupant, &f);
    assert_false(referent_dies(&f));
    pid_t child = fork();
    if (child == 0) {
        bool died = referent_dies(&f);

        gca_remove_fiber(occupant.stack.fiber);
        _exit(!died || suspended.cell->number != 42);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    sem_post(&occupant.may_end);
    pthread_join(occupant.thread, NULL);
    assert_true(referent_dies(&f));
    gca_remove_fiber(occupant.stack.fiber);
}

static void reattach_while_running(struct coroutine *self)
{
    struct cell *cell = new_cell(self->fixture, self->thread, 42);
    struct gca_scope scope;

    gca_scope_open(self->thread, &scope, &cell, 1);
    gca_detach(self->thread);
    gca_attach(self->fixture->heap, &self->thread);
    gca_switch_fiber(self->fixture->thread = self->thread, self->fiber);
    disturb(self->fixture, self->thread);
    self->failed = cell->number != 42;
    gca_scope_close(self->thread, &scope);
}

TEST(a_thread_may_detach_and_attach_on_a_fiber)
{
    for (uint64_t features = 0; features <= GCA_CONSERVATIVE_STACKS; features++) {
        FIXTURE_WITH(checked("default"), 16 * MIB, features);
        char *stack = new_stack();

        finish(new_coroutine(&f, stack, true, reattach_while_running));
        free(stack);
    }
}

static void remove_running(void *fixture)
{
    struct tiny_stack stack;

    enter_tiny(fixture, ((struct fixture *)fixture)->thread, &stack, 0);
    gca_remove_fiber(stack.fiber);
}

static void switch_while_blocking(void *fixture)
{
    struct gca_thread *thread = ((struct fixture *)fixture)->thread;
    struct tiny_stack stack;

    enter_tiny(fixture, thread, &stack, 0);
    gca_blocking_begin(thread);
    gca_switch_fiber(thread, NULL);
}

static void switch_to_occupied(void *fixture)
{
    struct occupant occupant;

    start_occupant(&occupant, fixture);
    gca_switch_fiber(occupant.fixture->thread, occupant.stack.fiber);
}

static void switch_to_another_heap(void *fixture)
{
    FIXTURE("default", 16 * MIB);
    struct tiny_stack stack;

    gca_add_fiber(((struct fixture *)fixture)->heap, &stack, sizeof(stack), &stack.fiber);
    gca_switch_fiber(thread, stack.fiber);
}

TEST(mistakes_are_named)
{
    FIXTURE("sticky,precise", 16 * MIB);
    struct gca_fiber *fiber = NULL;

    assert_int_equal(gca_add_fiber(f.heap, NULL, KIB, &fiber), -EINVAL);
    assert_int_equal(gca_add_fiber(f.heap, &f, 0, &fiber), -EINVAL);
    assert_int_equal(gca_add_fiber(f.heap, &f, SIZE_MAX, &fiber), -EINVAL);
    assert_null(fiber);
    assert_aborts(remove_running, &f, "a fiber that a thread is running");
    assert_aborts(switch_while_blocking, &f, "inside a blocking section");
    assert_aborts(switch_to_occupied, &f, "another thread is running");
    assert_aborts(switch_to_another_heap, &f, "another heap");
}

RUN_HEAP_TESTS(T(each_fiber_has_its_own_scopes), T(scopes_are_roots_until_the_fiber_is_removed),
               T(suspended_stacks_and_registers_are_scanned), T(a_fiber_moves_between_threads),
               T(a_hundred_thousand_fibers_work_and_go_with_their_heap),
               T(a_fiber_loses_its_roots_with_its_thread_in_a_fork_or_at_its_end),
               T(a_thread_may_detach_and_attach_on_a_fiber), T(mistakes_are_named))
