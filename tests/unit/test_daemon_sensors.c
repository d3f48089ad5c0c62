/* When the daemon reads a process again, and what it concludes from its faults. */
#include "daemon_fixture.h"

#include "sensors/process_reader.h"

#include <unistd.h>

#define START_NS (1000 * SECOND)

/* The test's own process, as just measured. The reader will leave its fault counts alone. */
static struct process *add_measured_process(struct fixture *fixture, const char *path)
{
    struct process *process = add_heap(fixture, getpid(), path)->process;

    process->measured_ns = START_NS;
    process->counted_by_bpf = true;
    return process;
}

/* Returns whether the process was read. Within a second, that does not look up its real cgroup. */
static bool refresh(struct fixture *fixture, struct process *process, uint64_t now_ns)
{
    struct process_reader reader = {.registry = &fixture->model.registry};

    process_reader_refresh(&reader, process, now_ns);
    return process->measured_ns == now_ns;
}

TEST(a_process_is_read_again_when_its_claims_change_or_memory_is_tight)
{
    FIXTURE(fixture, "");
    struct process *process = add_measured_process(fixture, "/a");

    process->memory.claimed_bytes = MIB;
    assert_false(refresh(fixture, process, START_NS + 500 * MILLISECOND));
    process->memory.claimed_bytes++;
    assert_true(refresh(fixture, process, START_NS + 500 * MILLISECOND));
    assert_true(process->memory.charged.resident_bytes > 0);

    process->domain->effective.tight = true;
    assert_false(refresh(fixture, process, START_NS + 549 * MILLISECOND));
    assert_true(refresh(fixture, process, START_NS + 550 * MILLISECOND));
    process->counted_by_bpf = false;
}

TEST(paging_counts_against_the_nearest_limit_only)
{
    FIXTURE(fixture, "");
    struct process *process = add_measured_process(fixture, "/outer/inner/unlimited");
    struct domain *inner = process->domain->parent, *outer = inner->parent;

    set_limit(inner, 100);
    set_limit(outer, 200);
    set_limit(fixture->model.domains.host, 1000);
    process->domain->effective.tight = true;
    process->faults.major = 31;
    assert_true(refresh(fixture, process, START_NS + 100 * MILLISECOND));
    assert_false(inner->paging);

    process->faults.major = 32;
    assert_true(refresh(fixture, process, START_NS + 200 * MILLISECOND));
    assert_true(inner->paging);
    assert_false(process->domain->paging || outer->paging || fixture->model.domains.host->paging);
    process->counted_by_bpf = false;
}

RUN_TESTS(T(a_process_is_read_again_when_its_claims_change_or_memory_is_tight),
          T(paging_counts_against_the_nearest_limit_only))
