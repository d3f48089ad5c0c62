/*
 * HotSpot throws OutOfMemoryError only at a maximum that was fixed before anyone knew what threads,
 * malloc and neighbours would take. The defaults leave them three quarters of the limit, and the
 * raised maximum does not. So a thread that allocates beyond the measured ceiling waits for a full
 * collection, and gets the error from here if that leaves no room.
 */
#include "adapters/jvm/ceiling.h"

#include "adapters/jvm/monitor.h"
#include "adapters/jvm/thread.h"

#define POLL_NS MILLISECOND
/* The waiting thread may hold a lock that the collection's thread needs in order to attach. So it
 * goes on if the collection has not come after this long, not counting pauses. */
#define COLLECTION_WAIT_NS (10 * SECOND)
/* The time within which an idle neighbour gives its garbage back. */
#define NEIGHBOUR_WAIT_NS (5 * SECOND)

/* Returns false if the heap's live data leaves no room below the ceiling. */
static bool wait_for_room(uint64_t object_bytes)
{
    struct timespec gap = timespec_of(POLL_NS);
    uint64_t ticket = 0, collection_ns = 0, neighbour_ns = 0;

    while (collection_ns < COLLECTION_WAIT_NS && neighbour_ns < NEIGHBOUR_WAIT_NS) {
        switch (jvm_monitor_find_room(object_bytes, &ticket)) {
        case JVM_ROOM:
            return true;
        case JVM_NO_ROOM:
            return false;
        case JVM_COLLECTION_DUE:
            collection_ns += POLL_NS;
            break;
        case JVM_NEIGHBOURS_HOLD_IT:
            neighbour_ns += POLL_NS;
            break;
        case JVM_PAUSED:
            break;
        }
        jvm_thread_wake();
        nanosleep(&gap, NULL);
    }
    return neighbour_ns < NEIGHBOUR_WAIT_NS;
}

static void throw_error(JNIEnv *jni)
{
    /* HotSpot refuses this length outright, and so obeys ExitOnOutOfMemoryError and its like. */
    (*jni)->NewLongArray(jni, INT32_MAX);
    (*jni)->ExceptionClear(jni);

    jclass error = (*jni)->FindClass(jni, "java/lang/OutOfMemoryError");
    if (error)
        (*jni)->ThrowNew(jni, error, "Java heap space");
}

void jvm_ceiling_enforce(JNIEnv *jni, uint64_t object_bytes)
{
    static _Thread_local bool throwing; /* the error is allocated too */

    if (throwing || wait_for_room(object_bytes))
        return;
    throwing = true;
    throw_error(jni);
    throwing = false;
}
