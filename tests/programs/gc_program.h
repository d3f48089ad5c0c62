/* An ordinary libgc program, which knows nothing of gcadvisor. Sizes are in MiB. */
#pragma once

#include "commands.h"

#define GC_THREADS
#include <gc/gc.h>

/* gc_program.c: how it allocates */
long keep(long mib);
long churn(long mib);
long check(long unused);

/* gc_habits.c: what else programs do to libgc */
long habit_threads(long count);
long habit_forks(long count);
long habit_callbacks(long unused);
long habit_callback_misses(long unused);
long habit_divisor(long divisor);
long habit_max_heap(long mib);
long habit_manual(long unused);
long habit_incremental(long unused);
long habit_finalized_files(long count);
long habit_coroutine(long mib) __attribute__((weak));
long habit_sleep(long ms);
long habit_large_object(long mib);
long habit_guard_page(long unused);
long habit_scatter(long mib);
long habit_watched_churn(long mib);
long habit_close_all(long unused);
long habit_allow_threads(long unused);
long habit_end_main_thread(long unused);
