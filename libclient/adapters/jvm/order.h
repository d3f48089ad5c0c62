/* Has the JVM collect its whole heap. */
#pragma once

#include "adapters/jvm/monitor.h"

#include <jvmti.h>

/* Returns when the collection has ended. The calling thread must be unknown to the JVM. It is known
 * as a daemon thread meanwhile. */
void jvm_order_carry_out(JavaVM *vm, jvmtiEnv *jvmti, enum jvm_order order);

/* Whether the calling thread is one that carries out an order. */
bool jvm_order_is_this_thread(void);
