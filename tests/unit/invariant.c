#include "invariant.h"

#include "unit.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static void assert_dies(void (*run)(void *argument), void *argument, const char *heading,
                        const char *part)
{
    char said[1024] = "";
    size_t length = 0;
    int ends[2], status;

    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, 0);
        signal(SIGABRT, SIG_DFL);
        signal(SIGSEGV, SIG_DFL); /* cmocka's handler would run the remaining tests here */
        dup2(ends[1], STDERR_FILENO);
        run(argument);
        _exit(0);
    }
    close(ends[1]);
    for (ssize_t got; (got = read(ends[0], said + length, sizeof(said) - 1 - length)) > 0;)
        length += (size_t)got;
    close(ends[0]);
    assert_int_equal(waitpid(child, &status, 0), child);

    const char *message = strstr(said, heading);
    if (!WIFSIGNALED(status) || !message || !strstr(message, part))
        fail_msg("expected an abort with '%s' and '%s'; the child said '%s'", heading, part, said);
}

void assert_breaks_invariant(void (*damage_and_check)(void *argument), void *argument,
                             const char *condition_part)
{
    assert_dies(damage_and_check, argument, "broken invariant: ", condition_part);
}

void assert_aborts(void (*make_mistake)(void *argument), void *argument, const char *message_part)
{
    assert_dies(make_mistake, argument, "gcadvisor: ", message_part);
}
