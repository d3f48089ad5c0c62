#include "invariant.h"

#include "unit.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

void assert_breaks_invariant(void (*damage_and_check)(void *argument), void *argument,
                             const char *condition_part)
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
        damage_and_check(argument);
        _exit(0);
    }
    close(ends[1]);
    for (ssize_t got; (got = read(ends[0], said + length, sizeof(said) - 1 - length)) > 0;)
        length += (size_t)got;
    close(ends[0]);
    assert_int_equal(waitpid(child, &status, 0), child);

    const char *condition = strstr(said, "broken invariant: ");
    if (!WIFSIGNALED(status) || !condition || !strstr(condition, condition_part))
        fail_msg("expected an invariant with '%s' to break; the child said '%s'", condition_part,
                 said);
}
