/* Attaches the program's threads to the heap, and detaches them when they exit. */
#pragma once

#include "adapters/libgc-abi/suspend.h"

/* Objects are aligned to this, as in libgc. */
#define ABI_GRANULE_BYTES 16U

/* Once, before the first thread attaches. */
void abi_threads_open(void);

/* These act on the calling thread. Attaching returns false if there is no memory. */
bool abi_thread_attach(bool unregistered);
void abi_thread_detach(void);

/* Updates the fast path's limit and padding from the thread's state and libgc's settings. */
void abi_thread_configure_fast_path(void);

/* A blocking thread is not sent the suspend signal, so its system calls are not interrupted. */
void abi_thread_set_blocking(bool blocking);

/* The program has asked libgc for threads, so we may start threads of our own too. */
void abi_threads_enable(void);
bool abi_threads_are_enabled(void);
/* The `markers` hook of struct gca_host. */
unsigned abi_threads_markers(void);

/* A thread may call libgc without having registered. It is then attached here. */
static inline bool abi_thread_ensure_attached(void)
{
    return abi_self.thread || abi_thread_attach(true);
}
