/* The real probes in the real kernel, through both of their hooks. */
#include "unit.h"

#include "sensors/probe_set.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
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
    if (strstr(probes_state(probes), ", which needs") ||
        strstr(probes_state(probes), "no perf event for page faults (Permission denied)")) {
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

/* Probes that were loaded while one system call failed. */
struct hampered {
    unsigned call, error;
    struct loop *loop;
    struct probes *probes;
};

/* A seccomp filter binds only the thread that sets it. */
static void *load_under_filter(void *context)
{
    struct hampered *hampered = context;
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, hampered->call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | hampered->error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(filter), filter};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0)
        probes_new(hampered->loop, PROBES_PERF_HOOK, on_alarm, NULL, &hampered->probes);
    return NULL;
}

static struct hampered load_without(unsigned call, unsigned error)
{
    struct hampered hampered = {.call = call, .error = error};
    pthread_t thread;

    assert_int_equal(loop_new(&hampered.loop), 0);
    assert_int_equal(pthread_create(&thread, NULL, load_under_filter, &hampered), 0);
    pthread_join(thread, NULL);
    assert_non_null(hampered.probes);
    return hampered;
}

static void unload(struct hampered *hampered)
{
    probes_free(hampered->probes);
    loop_free(hampered->loop);
}

static bool is_attached_to(const char *tracepoint)
{
    glob_t descriptors;
    bool found = false;

    assert_int_equal(glob("/proc/self/fdinfo/*", 0, NULL, &descriptors), 0);
    for (size_t i = 0; i < descriptors.gl_pathc; i++) {
        CLEANUP(gca_lines_close) struct gca_lines lines;

        gca_lines_open(&lines, "", descriptors.gl_pathv[i]);
        for (const char *line; (line = gca_lines_next(&lines));)
            found |= strstr(line, tracepoint) != NULL;
    }
    globfree(&descriptors);
    return found;
}

TEST(the_reclaim_probes_outlive_a_refused_perf_event)
{
    struct hampered hampered = load_without(SYS_perf_event_open, EACCES);
    struct gca_faults from_proc = {7, 9};
    uint64_t reclaims = UNLIMITED;

    if (strstr(probes_state(hampered.probes), "cannot load")) {
        unload(&hampered);
        skip();
    }
    assert_string_equal(probes_state(hampered.probes),
                        "reclaim only: no perf event for page faults (Permission denied); "
                        "using /proc counters");
    assert_true(is_attached_to("mm_vmscan_direct_reclaim_begin"));
    assert_true(is_attached_to("mm_vmscan_kswapd_wake"));
    assert_false(probes_count_faults(hampered.probes));
    assert_true(probes_follow(hampered.probes, getpid(), &(struct gca_faults){0}));
    assert_int_equal(probes_read(hampered.probes, getpid(), &from_proc, &reclaims), 0);
    assert_int_equal(from_proc.minor, 7);
    assert_int_not_equal(reclaims, UNLIMITED);
    unload(&hampered);
}

TEST(a_kernel_that_rejects_the_programs_is_told_which_version_takes_them)
{
    if (access("/sys/kernel/btf/vmlinux", R_OK) < 0)
        skip();
    struct hampered hampered = load_without(SYS_bpf, EINVAL);

    assert_string_equal(probes_state(hampered.probes),
                        "cannot load BPF, which needs Linux 5.13 (Invalid argument); "
                        "using /proc counters");
    unload(&hampered);
}

RUN_TESTS(T(the_tracepoint_counts_what_the_kernel_counts),
          T(the_perf_event_counts_what_the_kernel_counts),
          T(the_reclaim_probes_outlive_a_refused_perf_event),
          T(a_kernel_that_rejects_the_programs_is_told_which_version_takes_them))
