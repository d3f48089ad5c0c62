/* The agent's thread, which reports to the advisor and asks the JVM for collections. */
#pragma once

#include <gcadvisor/advice.h>
#include <jvmti.h>
#include <stdbool.h>

/* Starts the thread, which waits until the first call to wake it. Takes the advisor over, unless it
 * returns false. */
bool jvm_thread_start(JavaVM *vm, jvmtiEnv *jvmti, struct gca_advisor *advisor);

/* Makes the thread report soon. The VM thread may call it during a pause. */
void jvm_thread_wake(void);

/* Makes a last report, and unregisters the heap. It does not wait for the thread to end. */
void jvm_thread_stop(void);
