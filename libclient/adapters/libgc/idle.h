/*
 * The helper thread that gives memory back while a program allocates nothing.
 *
 * A thread is something a program can observe: unshare(CLONE_NEWUSER) fails, and a collection
 * interrupts the other threads' sleeps. So there is one only if the program has asked libgc for
 * threads, or the user has opted in.
 */
#pragma once

#include "advice/settings.h"

void idle_configure(enum gca_idle_thread choice);

/* The program has asked libgc for threads. */
void idle_allow(void);

/* From the main thread, at load time. */
void idle_watch_main_thread(void);

/* Starts the helper if it is allowed, the heap is large enough to be worth it, and `admit`, unless
 * that is NULL, agrees. The helper calls `consult` whenever there may be urgent advice. */
void idle_consider(struct gca_advisor *advisor, uint64_t heap_bytes, bool (*admit)(void),
                   void (*consult)(void));
