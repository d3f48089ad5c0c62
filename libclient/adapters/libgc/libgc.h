/* The parts of libgc's interface that we use. The adapter is also loaded into programs that have no
 * libgc, so it neither links against libgc nor includes its headers. */
#pragma once

#include "system/base.h"

#include <pthread.h>

/* HBLKSIZE: the unit in which libgc manages its heap. */
#define LIBGC_BLOCK_BYTES 4096U

/*
 * Adding this to libgc's count of allocated bytes makes its trigger fire. See forced_collection.c.
 */
#define LIBGC_COUNT_BIAS (SIZE_MAX / 4)

/* From version 8.3, libgc collects rather than grow its heap a second time in one cycle. */
#define LIBGC_GROWS_ONCE_FROM 0x080300

/* GC_UNIMPLEMENTED */
#define LIBGC_UNIMPLEMENTED 3

/* libgc's own kinds of object. */
enum libgc_kind {
    LIBGC_POINTER_FREE,
    LIBGC_NORMAL,
    LIBGC_UNCOLLECTABLE,
};

/* GC_EventType */
enum libgc_event {
    LIBGC_START,
    LIBGC_MARK_START,
    LIBGC_MARK_END,
    LIBGC_RECLAIM_START,
    LIBGC_RECLAIM_END,
    LIBGC_END,
    LIBGC_PRE_STOP_WORLD,
    LIBGC_POST_STOP_WORLD,
    LIBGC_PRE_START_WORLD,
    LIBGC_POST_START_WORLD,
    LIBGC_THREAD_SUSPENDED,
    LIBGC_THREAD_UNSUSPENDED,
};

typedef void libgc_event_handler(enum libgc_event event);

struct libgc_stack_base {
    void *memory;
    void *registers;
};

typedef void libgc_finalizer(void *object, void *data);

#define LIBGC_FINALIZER_PARAMETERS                                                                 \
    (void *object, libgc_finalizer *finalizer, void *data, libgc_finalizer **old_finalizer,        \
     void **old_data)

/* Each list has X(result, name, parameters) for the function GC_name. hooks.c interposes these. */
#define LIBGC_INTERPOSED(X)                                                                        \
    X(void, init, (void))                                                                          \
    X(void *, malloc, (size_t))                                                                    \
    X(void *, malloc_atomic, (size_t))                                                             \
    X(void *, malloc_ignore_off_page, (size_t))                                                    \
    X(void *, malloc_atomic_ignore_off_page, (size_t))                                             \
    X(void *, malloc_many, (size_t))                                                               \
    X(void *, realloc, (void *, size_t))                                                           \
    X(void *, generic_malloc, (size_t, int))                                                       \
    X(void *, generic_malloc_ignore_off_page, (size_t, int))                                       \
    X(void, generic_malloc_many, (size_t, int, void **))                                           \
    X(size_t, get_bytes_since_gc, (void))                                                          \
    X(size_t, get_total_bytes, (void))                                                             \
    X(void, get_heap_usage_safe, (size_t *, size_t *, size_t *, size_t *, size_t *))               \
    X(size_t, get_prof_stats, (size_t *, size_t))                                                  \
    X(size_t, get_free_space_divisor, (void))                                                      \
    X(size_t, get_min_bytes_allocd, (void))                                                        \
    X(int, expand_hp, (size_t))                                                                    \
    X(int, collect_a_little, (void))                                                               \
    X(void, disable, (void))                                                                       \
    X(void, enable, (void))                                                                        \
    X(void, set_max_heap_size, (size_t))                                                           \
    X(void, set_on_collection_event, (libgc_event_handler *))                                      \
    X(libgc_event_handler *, get_on_collection_event, (void))                                      \
    X(void, register_finalizer, LIBGC_FINALIZER_PARAMETERS)                                        \
    X(void, register_finalizer_ignore_self, LIBGC_FINALIZER_PARAMETERS)                            \
    X(void, register_finalizer_no_order, LIBGC_FINALIZER_PARAMETERS)                               \
    X(void, register_finalizer_unreachable, LIBGC_FINALIZER_PARAMETERS)                            \
    X(int, general_register_disappearing_link, (void **, const void *))                            \
    X(int, register_long_link, (void **, const void *))                                            \
    X(void, allow_register_threads, (void))                                                        \
    X(int, pthread_create, (pthread_t *, const pthread_attr_t *, void *(*)(void *), void *))

/* The adapter calls these, and runs only if libgc has them all. */
#define LIBGC_REQUIRED(X)                                                                          \
    X(unsigned, get_version, (void))                                                               \
    X(int, is_init_called, (void))                                                                 \
    X(void *, malloc_kind, (size_t, int))                                                          \
    X(void *, call_with_alloc_lock, (void *(*)(void *), void *))                                   \
    X(size_t, get_gc_no, (void))                                                                   \
    X(size_t, get_heap_size, (void))                                                               \
    X(size_t, get_free_bytes, (void))                                                              \
    X(size_t, get_unmapped_bytes, (void))                                                          \
    X(size_t, get_expl_freed_bytes_since_gc, (void))                                               \
    X(void, incr_bytes_allocd, (size_t))                                                           \
    X(void, set_min_bytes_allocd, (size_t))                                                        \
    X(void, set_free_space_divisor, (size_t))                                                      \
    X(void, set_max_retries, (size_t))                                                             \
    X(size_t, get_max_retries, (void))                                                             \
    X(int, get_dont_expand, (void))                                                                \
    X(int, get_no_dls, (void))                                                                     \
    X(int, is_disabled, (void))                                                                    \
    X(int, is_incremental_mode, (void))                                                            \
    X(int, is_heap_ptr, (const void *))                                                            \
    X(int, is_marked, (const void *))                                                              \
    X(void *, base, (void *))                                                                      \
    X(size_t, size, (const void *))                                                                \
    X(int, get_kind_and_size, (const void *, size_t *))                                            \
    X(int, get_stack_base, (struct libgc_stack_base *))

/* The adapter runs without these. libgc 8.0 lacks the first two, and one built without threads
 * lacks the rest. */
#define LIBGC_OPTIONAL(X)                                                                          \
    X(void *, get_my_stackbottom, (struct libgc_stack_base *))                                     \
    X(void, start_incremental_collection, (void))                                                  \
    X(int, thread_is_registered, (void))                                                           \
    X(int, register_my_thread, (const struct libgc_stack_base *))                                  \
    X(int, unregister_my_thread, (void))                                                           \
    X(int, get_suspend_signal, (void))                                                             \
    X(int, get_thr_restart_signal, (void))
