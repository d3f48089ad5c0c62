/* A libgc program that checks its collector. The first argument chooses the group of commands. */
#include "gc_checks.h"

void churn(void)
{
    for (int i = 0; i < 40000; i++)
        require(GC_MALLOC(24 + (size_t)i % 8 * 32), "allocating garbage");
}

NOINLINE static void wipe_stack(void)
{
    char used[32 * KIB];

    explicit_bzero(used, sizeof(used));
}

void collect_hard(void)
{
    wipe_stack();
    churn();
    wipe_stack();
    GC_gcollect();
}

static void do_not_wait(void)
{
}

int main(int argc, char **argv)
{
    require(argc > 1, "naming a group");
    pthread_atfork(churn, churn, churn);
    GC_INIT();
    run_commands(strcmp(argv[1], "held-by") == 0   ? holding_commands
                 : strcmp(argv[1], "hazards") == 0 ? hazard_commands
                                                   : service_commands,
                 argc - 1, argv + 1, do_not_wait);
    return 0;
}
