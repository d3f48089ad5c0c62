/* The thread is known to the JVM only while it asks for a collection, and then as a daemon. */
#include "adapters/jvm/thread.h"

#include "adapters/jvm/hotspot.h"
#include "adapters/jvm/monitor.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Young collections can come by the thousand each second. One report covers this much time. */
#define REPORT_GAP_NS (5 * MILLISECOND)
/* HotSpot's default for a thread that runs Java code, as this one does when it attaches. */
#define STACK_BYTES MIB

static JavaVM *java;
static jvmtiEnv *tools;
static int wake_fd = -1, urgent_fd = -1;
static pthread_mutex_t advisor_lock = PTHREAD_MUTEX_INITIALIZER;
static struct gca_advisor *advisor; /* NULL once the JVM is exiting */

/* JVMTI's collection is a full one. G1 runs a cycle instead only for System.gc(). */
static void call_system_gc(JNIEnv *jni)
{
    struct hotspot_flag *disabled = hotspot_flag("DisableExplicitGC");
    struct hotspot_flag *concurrent = hotspot_flag("ExplicitGCInvokesConcurrent");
    jclass system = (*jni)->FindClass(jni, "java/lang/System");
    jmethodID gc = system ? (*jni)->GetStaticMethodID(jni, system, "gc", "()V") : NULL;

    if (gc) {
        uint64_t was_disabled = hotspot_exchange(disabled, false);
        uint64_t was_concurrent = hotspot_exchange(concurrent, true);

        (*jni)->CallStaticVoidMethod(jni, system, gc);
        hotspot_exchange(concurrent, was_concurrent);
        hotspot_exchange(disabled, was_disabled);
    }
    (*jni)->ExceptionClear(jni);
}

static void collect(enum jvm_order order)
{
    char name[] = "gcadvisor";
    JavaVMAttachArgs arguments = {.version = JNI_VERSION_1_8, .name = name};
    uint64_t before = jvm_monitor_allocated();
    void *jni;

    if ((*java)->AttachCurrentThreadAsDaemon(java, &jni, &arguments) != JNI_OK)
        return;
    jvm_monitor_order_begins(order, jvm_monitor_allocated() - before);
    if (order == JVM_ORDER_CONCURRENT && hotspot_get(hotspot_flag(jvm_g1.flag)))
        call_system_gc(jni);
    else
        (*tools)->ForceGarbageCollection(tools);
    jvm_monitor_order_ends(order);
    (*java)->DetachCurrentThread(java);
}

/* Returns false once the JVM is exiting. */
static bool report(enum jvm_order *order)
{
    pthread_mutex_lock(&advisor_lock);
    bool running = advisor;
    if (running)
        *order = jvm_monitor_report(advisor);
    pthread_mutex_unlock(&advisor_lock);
    return running;
}

static void *run(void *unused)
{
    struct pollfd events[] = {{wake_fd, POLLIN}, {urgent_fd, POLLIN}};
    struct timespec gap = timespec_of(REPORT_GAP_NS);
    enum jvm_order order = JVM_ORDER_NONE;
    eventfd_t count;

    pthread_setname_np(pthread_self(), "gcadvisor");
    while (poll(events, 1, -1) < 1)
        continue;
    for (;;) {
        eventfd_read(wake_fd, &count);
        if (!report(&order))
            return unused;
        if (order != JVM_ORDER_NONE) {
            collect(order);
            if (!report(&order))
                return unused;
            if (order != JVM_ORDER_NONE)
                collect(order);
        }
        nanosleep(&gap, NULL);
        poll(events, COUNT_OF(events), -1);
    }
}

bool jvm_thread_start(JavaVM *vm, jvmtiEnv *jvmti, struct gca_advisor *given)
{
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, old;

    java = vm;
    tools = jvmti;
    urgent_fd = gca_urgent_fd(given);
    if (urgent_fd < 0 || (wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        return false;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    int error = pthread_create(&thread, &attributes, run, NULL);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    pthread_attr_destroy(&attributes);
    if (error) {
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
