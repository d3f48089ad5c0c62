/* The real probes in the real kernel, through both of their hooks. */
#include "unit.h"

#include "probe_set.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGES 4000

static void on_alarm(void *alarms, pid_t pid)
{
    *(int *)alarms += pid == getpid();
}

static void *touch_pages(void *unused)
{
    size_t page = (size_t)getpagesize();
    volatile char *memory =
        mmap(NULL, PAGES * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    madvise((void *)(uintptr_t)memory, PAGES * page, MADV_NOHUGEPAGE); /* NOLINT(*-int-to-ptr) */
    for (size_t i = 0; i < PAGES; i++)
        memory[i * page] = 1;
    return unused;
}

/* Reads pages of a file that are not in the page cache. */
static void fault_from_disk(void)
{
    size_t page = (size_t)getpagesize(), bytes = 16 * page;
    int fd = open("/var/tmp", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);

    for (size_t at = 0; at < bytes; at += page)
        assert_int_equal(pwrite(fd, "x", 1, (off_t)at), 1);
    fsync(fd);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    char *memory = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, 0);
    madvise(memory, bytes, MADV_RANDOM);
    for (size_t at = 0; at < bytes; at += page)
        assert_int_equal(memory[at], 'x');
    munmap(memory, bytes);
    close(fd);
}

static void counts_match_the_kernels(enum probes_hook hook)
{
    struct loop *loop;
    struct probes *probes;
    struct gca_faults before, kernel, counted;
    uint64_t reclaims;
    pthread_t thread;
    int alarms = 0;

    assert_int_equal(loop_new(&loop), 0);
    assert_int_equal(probes_new(loop, hook, on_alarm, &alarms, &probes), 0);
    if (strstr(probes_state(probes), ", which needs")) {
        print_message("%s\n", probes_state(probes));
        probes_free(probes);
        loop_free(loop);
        skip();
    }
    assert_string_equal(probes_state(probes), "active");
    assert_int_equal(gca_faults_read(0, &before), 0);
    assert_true(probes_follow(probes, getpid(), &before));
    probes_arm(probes);

    pthread_create(&thread, NULL, touch_pages, NULL);
    pthread_join(thread, NULL);
    fault_from_disk();
    touch_pages(NULL);
    assert_int_equal(probes_read(probes, getpid(), &counted, &reclaims), 0);
    assert_int_equal(gca_faults_read(0, &kernel), 0);
    assert_true(kernel.minor - before.minor >= (uint64_t)2 * PAGES);
    assert_in_range(counted.minor, kernel.minor - 50, kernel.minor);
    assert_int_equal(counted.major, kernel.major);

    /* One alarm for all of them, unless other reclaim used it up, or the file was on tmpfs. */
    for (int i = 0; i < 3; i++)
        loop_wait(loop, 10 * MILLISECOND);
    assert_in_range(alarms, 0, 1);

    probes_forget(probes, getpid());
    assert_int_equal(probes_read(probes, getpid(), &counted, &reclaims), -ENOENT);
    probes_free(probes);
    loop_free(loop);
}

TEST(the_tracepoint_counts_what_the_kernel_counts)
{
    counts_match_the_kernels(PROBES_BEST_HOOK);
}

TEST(the_perf_event_counts_what_the_kernel_counts)
{
    counts_match_the_kernels(PROBES_PERF_HOOK);
}

RUN_TESTS(T(the_tracepoint_counts_what_the_kernel_counts),
          T(the_perf_event_counts_what_the_kernel_counts))
