/*
 * crowd PROCESSES HEAPS: starts PROCESSES processes with HEAPS heaps each. Every heap reports a
 * collection each second. Prints a line once all have started, and exits when standard input
 * closes.
 */
#include "commands.h"

#include <gcadvisor/advice.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEAPS_MAX 1024

/* Spreads the processes' reports over the second. It has no factor in common with 1000. */
#define STAGGER_MS 37

static void report_until_input_closes(long heaps, long number)
{
    struct gca_advisor *advisors[HEAPS_MAX];
    struct gca_usage usage = {.size = sizeof(usage), .heap_bytes = 64 * KIB};
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};

    for (long i = 0; i < heaps; i++)
        require(gca_register(NULL, &advisors[i]) == 0, gca_error());
    for (int wait_ms = (int)(number * STAGGER_MS % 1000); poll(&input, 1, wait_ms) == 0;
         wait_ms = 1000) {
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
            report_until_input_closes(heaps, i);
            _exit(0);
        }
    }
    puts("started");
    fflush(stdout);
    while (wait(NULL) > 0)
        continue;
    return 0;
}
