/* A forked child makes its own entries in the ledgers, and makes them once. */
#include "clock.h"
#include "unit.h"

#include "advice/advisor.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

/* The library keeps its descriptors in this range. Here it has none but its ledgers. */
#define FIRST_FD 200
#define LAST_FD 231

static const struct gca_usage usage = {.size = sizeof(usage), .heap_bytes = 4 * MIB};

/* Marks the open ledgers by clearing FD_CLOEXEC, which a ledger that is opened later will have. */
static int mark_ledgers(void)
{
    int count = 0;

    for (int fd = FIRST_FD; fd <= LAST_FD; fd++)
        count += fcntl(fd, F_SETFD, 0) == 0;
    return count;
}

static int marked_ledgers(void)
{
    int count = 0;

    for (int fd = FIRST_FD; fd <= LAST_FD; fd++)
        count += fcntl(fd, F_GETFD) == 0;
    return count;
}

static bool succeeds_in_child(bool (*run)(struct gca_advisor *), struct gca_advisor *advisor)
{
    int status = -1;
    pid_t child = fork();

    if (child == 0)
        _exit(run(advisor) ? 0 : 1);
    return waitpid(child, &status, 0) == child && status == 0;
}

static bool replaces_ledgers_at_first_use(struct gca_advisor *advisor)
{
    int marked = mark_ledgers();

    gca_update(advisor, &usage);
    return marked > 0 && marked_ledgers() == 0;
}

static bool replaces_ledgers_only_in_the_handler(struct gca_advisor *advisor)
{
    mark_ledgers();
    gca_advisor_forked(advisor);
    if (marked_ledgers() > 0 || !succeeds_in_child(replaces_ledgers_at_first_use, advisor))
        return false;
    int marked = mark_ledgers();
    gca_update(advisor, &usage);
    return marked > 0 && marked_ledgers() == marked;
}

TEST(a_child_opens_its_ledgers_once_with_or_without_the_fork_handler)
{
    struct gca_settings settings = {.cap_bytes = UNLIMITED,
                                    .surplus = {GCA_AMOUNT_BYTES, UNLIMITED}};
    struct gca_advisor *advisor;

    test_clock_stop(1);
    assert_int_equal(gca_socket_address("/nonexistent/socket", &settings.address), 0);
    assert_int_equal(gca_advisor_create(&(struct gca_options){0}, &settings, &advisor), 0);
    gca_advisor_set_stock(advisor, &(struct gca_stock_facts){.divisor = 3, .steerable = true});
    gca_update(advisor, &usage);

    assert_true(succeeds_in_child(replaces_ledgers_at_first_use, advisor));
    assert_true(succeeds_in_child(replaces_ledgers_only_in_the_handler, advisor));
    gca_unregister(advisor);
}

RUN_TESTS(T(a_child_opens_its_ledgers_once_with_or_without_the_fork_handler))
