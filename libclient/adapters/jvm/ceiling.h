/* Makes a heap that has used up the memory fail with OutOfMemoryError, before the kernel kills it.
 */
#pragma once

#include <jvmti.h>
#include <stdint.h>

/* Call it from the event SampledObjectAlloc. It waits while the heap is over its ceiling, and may
 * then throw. */
void jvm_ceiling_enforce(JNIEnv *jni, uint64_t object_bytes);
