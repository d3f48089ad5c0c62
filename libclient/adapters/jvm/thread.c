/* Each collection is waited for on a thread of its own, so that reports go on meanwhile. */
#include "adapters/jvm/thread.h"

#include "adapters/jvm/order.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Young collections can come by the thousand each second. One report covers this much time. */
#define REPORT_GAP_NS (5 * MILLISECOND)
/* HotSpot's default for a thread that runs Java code, as one does when it attaches. */
#define STACK_BYTES MIB

static JavaVM *java;
static jvmtiEnv *tools;
static int wake_fd = -1, urgent_fd = -1;
static pthread_mutex_t advisor_lock = PTHREAD_MUTEX_INITIALIZER;
static struct gca_advisor *advisor; /* NULL once the JVM is exiting */
static enum jvm_order order;

static bool spawn(void *(*function)(void *))
{
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, old;

    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    int error = pthread_create(&thread, &attributes, function, NULL);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    pthread_attr_destroy(&attributes);
    return !error;
}

static void *collect(void *unused)
{
    jvm_order_carry_out(java, tools, order);
    jvm_monitor_order_ends();
    jvm_thread_wake();
    return unused;
}

static void *watch_ceiling(void *unused)
{
    jvm_order_sampling_from_outside(java, tools);
    return unused;
}

/* Returns false once the JVM is exiting. */
static bool report(void)
{
    static bool watching;

    pthread_mutex_lock(&advisor_lock);
    bool running = advisor;
    enum jvm_order given = running ? jvm_monitor_report(advisor) : JVM_ORDER_NONE;
    pthread_mutex_unlock(&advisor_lock);

    if (running && !watching && jvm_monitor_may_overrun())
        watching = spawn(watch_ceiling);
    if (given != JVM_ORDER_NONE) {
        order = given;
        if (!spawn(collect))
            jvm_monitor_order_ends();
    }
    return running;
}

static void *run(void *unused)
{
    struct pollfd events[] = {{wake_fd, POLLIN}, {urgent_fd, POLLIN}};
    struct timespec gap = timespec_of(REPORT_GAP_NS);
    eventfd_t count;

    pthread_setname_np(pthread_self(), "gcadvisor");
    while (poll(events, 1, -1) < 1)
        continue;
    for (;;) {
        eventfd_read(wake_fd, &count);
        if (!report())
            return unused;
        nanosleep(&gap, NULL);
        poll(events, COUNT_OF(events), -1);
    }
}

bool jvm_thread_start(JavaVM *vm, jvmtiEnv *jvmti, struct gca_advisor *given)
{
    java = vm;
    tools = jvmti;
    urgent_fd = gca_urgent_fd(given);
    if (urgent_fd < 0 || (wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        return false;
    if (!spawn(run)) {
        close(wake_fd);
        wake_fd = -1;
        return false;
    }
    advisor = given;
    return true;
}

void jvm_thread_wake(void)
{
    eventfd_write(wake_fd, 1);
}

void jvm_thread_stop(void)
{
    pthread_mutex_lock(&advisor_lock);
    if (advisor)
        jvm_monitor_report(advisor);
    gca_unregister(advisor);
    advisor = NULL;
    pthread_mutex_unlock(&advisor_lock);
    jvm_thread_wake();
}
