/*
 * crowd PROCESSES HEAPS: so many processes with so many heaps each. Every heap reports a collection
 * each second. Prints a line once all have started, and ends with its standard input.
 */
#include "commands.h"

#include <gcadvisor/advice.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEAPS_MAX 1024

static void report_until_the_end(long heaps, long number)
{
    struct gca_advisor *advisors[HEAPS_MAX];
    struct gca_usage usage = {.size = sizeof(usage), .heap_bytes = 64 * KIB};
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};

    for (long i = 0; i < heaps; i++)
        require(gca_register(NULL, &advisors[i]) == 0, gca_error());
    for (int wait_ms = (int)(number * 37 % 1000); poll(&input, 1, wait_ms) == 0; wait_ms = 1000) {
        usage.used_bytes = (usage.used_bytes + KIB) % (32 * KIB);
        for (long i = 0; i < heaps; i++)
            gca_report_collection(advisors[i], &usage, usage.heap_bytes, 1000);
    }
}

int main(int argc, char **argv)
{
    require(argc == 3, "arguments");
    long processes = strtol(argv[1], NULL, 10), heaps = strtol(argv[2], NULL, 10);

    require(heaps <= HEAPS_MAX, "a number of heaps that fits");
    for (long i = 0; i < processes; i++) {
        pid_t child = fork();

        require(child >= 0, "fork");
        if (child == 0) {
            report_until_the_end(heaps, i);
            _exit(0);
        }
    }
    puts("started");
    fflush(stdout);
    while (wait(NULL) > 0)
        continue;
    return 0;
}
