/* Defines the thread-local state of self.h. */
#include "adapters/libgc-abi/self.h"

ABI_THREAD_LOCAL struct abi_self abi_self;
