/* Loans under one limit, kept as locks on a file in a folder that imitates a cgroup. */
#include "unit.h"

#include "advice/loan.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LIMIT (1024 * MIB)
#define POOL (64 * MIB)

static struct gca_local_limits local_limits = {.last.limit_bytes = LIMIT, .level_count = 1};
static char file[GCA_CGROUP_PATH_MAX + 16];
static uint64_t now_ns;

static void remove_folder(void)
{
    unlink(file);
    rmdir(local_limits.cgroup.directory);
}

__attribute__((constructor)) static void make_folder(void)
{
    snprintf(local_limits.cgroup.directory, sizeof(local_limits.cgroup.directory),
             "/tmp/gca-ledger-XXXXXX");
    if (!mkdtemp(local_limits.cgroup.directory))
        abort();
    local_limits.levels[0].path_length = strlen(local_limits.cgroup.directory);
    local_limits.levels[0].limit_bytes = LIMIT;
    snprintf(file, sizeof(file), "%s/memory.stat", local_limits.cgroup.directory);
    close(open(file, O_CREAT | O_WRONLY | O_CLOEXEC, 0444));
    atexit(remove_folder);
}

static uint64_t borrow(struct gca_loan *loan, uint64_t wanted_bytes, uint64_t held_bytes)
{
    now_ns += 10 * SECOND;
    gca_loan_renew(loan, &local_limits, &(struct gca_loan_request){wanted_bytes, held_bytes},
                   now_ns);
    return loan->granted_bytes;
}

/* If set, this loan is renewed after the next tally, just before its reader writes an entry. */
static struct gca_loan *rival;

/* Replaces libc's function, so that a test can act between two of a borrower's system calls. */
int fcntl(int fd, int command, ...)
{
    static bool tallied;
    va_list arguments;

    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (rival && tallied && command == F_OFD_SETLK) {
        struct gca_loan *loan = rival;

        rival = NULL;
        borrow(loan, GIB, 0);
    }
    tallied = rival && (tallied || command == F_OFD_GETLK);
#ifdef SYS_fcntl64
    return (int)syscall(SYS_fcntl64, fd, command, argument);
#else
    return (int)syscall(SYS_fcntl, fd, command, argument);
#endif
}

TEST(two_that_take_the_same_free_part_at_once_stay_within_the_pool)
{
    struct gca_loan first = {0}, second = {0};

    rival = &second;
    borrow(&first, GIB, 0);
    assert_int_equal(second.granted_bytes, POOL / 2);
    assert_int_equal(first.granted_bytes, POOL / 2);
    gca_loan_close(&first);
    gca_loan_close(&second);
}

TEST(a_newcomer_gets_its_part_only_once_that_has_been_given_back)
{
    struct gca_loan first = {0}, second = {0};

    assert_int_equal(borrow(&first, GIB, 0), POOL);
    assert_int_equal(borrow(&second, GIB, 0), 0);
    assert_int_equal(borrow(&first, GIB, POOL), POOL / 2);
    assert_int_equal(borrow(&second, GIB, 0), 0);
    assert_int_equal(borrow(&first, GIB, POOL / 2), POOL / 2);
    assert_int_equal(borrow(&second, GIB, 0), POOL / 2);
    assert_int_equal(borrow(&second, 8 * MIB, 0), 8 * MIB);
    assert_int_equal(borrow(&first, GIB, 0), POOL - 8 * MIB);
    gca_loan_close(&first);
    assert_int_equal(borrow(&second, GIB, 0), POOL);
    gca_loan_close(&second);
}

TEST(the_loans_of_many_never_add_up_to_more_than_the_pool)
{
    static struct gca_loan loans[40];
    uint64_t held[COUNT_OF(loans)] = {0}, seed = random_seed(), most_lent = 0;

    for (int step = 0; step < 1500; step++) {
        size_t i = random_below(&seed, COUNT_OF(loans));
        uint64_t lent = 0;

        if (random_below(&seed, 10) == 0) {
            gca_loan_close(&loans[i]);
            held[i] = 0;
        }
        uint64_t granted = borrow(&loans[i], random_below(&seed, 16) * MIB, held[i]);
        held[i] = random_below(&seed, 2) ? max_u64(held[i], granted) : granted;
        for (size_t j = 0; j < COUNT_OF(loans); j++)
            lent += held[j];
        most_lent = max_u64(most_lent, lent);
    }
    assert_in_range(most_lent, POOL / 2, POOL);
    for (size_t i = 0; i < COUNT_OF(loans); i++)
        gca_loan_close(&loans[i]);
}

TEST(what_a_child_inherits_counts_even_after_its_parent_has_gone)
{
    struct gca_loan parent = {0}, other = {0};

    borrow(&parent, GIB, 0);
    struct gca_loan child = parent;
    child.ledgers[0].file.number = dup(parent.ledgers[0].file.number);
    gca_loan_inherit(&child, &local_limits, 48 * MIB);
    assert_int_equal(child.granted_bytes, 0);
    gca_loan_close(&parent);
    assert_int_equal(borrow(&other, GIB, 0), 16 * MIB);
    gca_loan_close(&child);
    gca_loan_close(&other);
}

TEST(an_entry_whose_descriptor_the_program_closed_is_made_again)
{
    struct gca_loan loan = {0}, other = {0};

    borrow(&loan, GIB, 0);
    close(loan.ledgers[0].file.number);
    assert_int_equal(borrow(&loan, GIB, POOL), POOL);
    assert_int_equal(borrow(&other, GIB, 0), 0);
    gca_loan_close(&loan);
    gca_loan_close(&other);
}

TEST(a_ledger_that_cannot_be_read_lends_nothing)
{
    struct gca_loan loan = {0};
    int fd = open(file, O_RDONLY | O_CLOEXEC);

    assert_int_equal(fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK}), 0);
    assert_int_equal(borrow(&loan, GIB, 0), 0);
    close(fd);
    assert_int_equal(borrow(&loan, GIB, 0), POOL);
    local_limits.levels[0].path_length--;
    assert_int_equal(borrow(&loan, GIB, 0), 0);
    local_limits.levels[0].path_length++;
    gca_loan_close(&loan);
}

RUN_TESTS(T(two_that_take_the_same_free_part_at_once_stay_within_the_pool),
          T(a_newcomer_gets_its_part_only_once_that_has_been_given_back),
          T(the_loans_of_many_never_add_up_to_more_than_the_pool),
          T(what_a_child_inherits_counts_even_after_its_parent_has_gone),
          T(an_entry_whose_descriptor_the_program_closed_is_made_again),
          T(a_ledger_that_cannot_be_read_lends_nothing))
