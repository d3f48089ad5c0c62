/*
 * latency TRIALS limit FILE LOW HIGH | latency TRIALS reclaim FILE
 *
 * Prints, for each trial, the nanoseconds from the start of pressure until this client can read a
 * lower share. Pressure is a lower value written to the limit FILE, or a neighbour that starts to
 * take memory in a cgroup that the page cache of FILE has filled.
 */
#include "commands.h"

#include "advice/link.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_US 50      /* far below the latencies measured */
#define POLLS_MAX 50000 /* a trial gives up after 2.5 s or more */

static struct gca_link connection = {
    .registration = {
        .header = {GCA_PROTOCOL_VERSION, GCA_MESSAGE_REGISTER, sizeof(struct gca_registration)},
        .name = "latency"}};

/* Reads the share from the page, since gca_ask would also apply the client's own measurement. */
static uint64_t share(void)
{
    struct gca_published_advice published;

    while (!gca_slot_read(connection.page->published, &published, sizeof(published)))
        usleep(POLL_US);
    return published.grant.share_bytes;
}

static void print_time_until_below(uint64_t bytes, const _Atomic uint64_t *start_ns)
{
    for (int polls = 0; share() >= bytes && polls < POLLS_MAX; polls++)
        usleep(POLL_US);
    printf("%llu\n", (unsigned long long)(clock_ns(CLOCK_MONOTONIC) - *start_ns));
}

static void write_file(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);

    require(write(fd, text, strlen(text)) > 0, "writing the limit");
    close(fd);
}

static void lower_limit(char **arguments)
{
    write_file(arguments[0], arguments[2]);
    usleep(100000);
    uint64_t before = share();
    _Atomic uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);
    write_file(arguments[0], arguments[1]);
    print_time_until_below(before - before / 8, &start_ns);
}

static void start_neighbour(const char *file, _Atomic uint64_t *start_ns)
{
    static char buffer[MIB];
    int fd = open(file, O_RDONLY | O_CLOEXEC);

    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    while (read(fd, buffer, sizeof(buffer)) > 0)
        continue;
    close(fd);
    usleep(400000);

    uint64_t before = share();
    pid_t child = fork();
    if (child == 0) {
        *start_ns = clock_ns(CLOCK_MONOTONIC);
        for (int mib = 0; mib < 128; mib++)
            require(mmap(NULL, MIB, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0) != MAP_FAILED,
                    "mmap");
        pause();
    }
    print_time_until_below(before - MIB, start_ns);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
}

int main(int argc, char **argv)
{
    _Atomic uint64_t *start_ns =
        mmap(NULL, sizeof(*start_ns), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    require(argc == 4 || argc == 6, "arguments");
    require(gca_socket_address(gca_socket_path(), &connection.address) == 0, "the socket's path");
    for (int tries = 0; !connection.page; tries++) {
        require(tries < 5000, "joining the daemon");
        gca_link_poll(&connection, clock_ns(CLOCK_MONOTONIC));
        usleep(1000);
    }
    gca_slot_write(connection.page->statistics, &(struct gca_statistics){0},
                   sizeof(struct gca_statistics));
    gca_link_notify(&connection);
    for (long trial = strtol(argv[1], NULL, 10); trial > 0; trial--) {
        if (argc == 6)
            lower_limit(argv + 3);
        else
            start_neighbour(argv[3], start_ns);
        fflush(stdout);
    }
    return 0;
}
