/* Has the JVM collect its whole heap, or sample its allocations. */
#pragma once

#include "adapters/jvm/monitor.h"

#include <jvmti.h>

/* Returns when the collection has ended. The calling thread must be unknown to the JVM. It is known
 * as a daemon thread meanwhile. */
void jvm_order_carry_out(JavaVM *vm, jvmtiEnv *jvmti, enum jvm_order order);

/* Turn the event SampledObjectAlloc on, unless another agent has it. The first is for a thread that
 * the JVM knows, and the second for one that it does not. */
void jvm_order_sampling(jvmtiEnv *jvmti);
void jvm_order_sampling_from_outside(JavaVM *vm, jvmtiEnv *jvmti);

/* Whether the calling thread is one that carries out an order. */
bool jvm_order_is_this_thread(void);
