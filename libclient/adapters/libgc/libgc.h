/*
 * The functions of the program's libgc, found at run time. The adapter is loaded into programs
 * that have no libgc too, so it neither links against it nor includes its headers.
 */
#pragma once

#include "system/error.h"

#include <pthread.h>
#include <stdatomic.h>

#define LIBGC_BLOCK_BYTES 4096U

/* Added to libgc's count of allocated bytes, this makes its own rule call for a collection. */
#define LIBGC_OVERDUE (SIZE_MAX / 4)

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

/* Every libgc has this, and neither of our libraries does. */
#define LIBGC_SIGNATURE "GC_get_version"

/* GC_EventType */
enum libgc_event {
    LIBGC_START,
    LIBGC_MARK_START,
    LIBGC_MARK_END,
    LIBGC_RECLAIM_START,
    LIBGC_RECLAIM_END,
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

/* Each is GC_ and its name. The adapter stands in for the first group. */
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

/* libgc 8.0 lacks the first two, and one built without threads lacks the rest. */
#define LIBGC_OPTIONAL(X)                                                                          \
    X(void *, get_my_stackbottom, (struct libgc_stack_base *))                                     \
    X(void, start_incremental_collection, (void))                                                  \
    X(int, thread_is_registered, (void))                                                           \
    X(int, register_my_thread, (const struct libgc_stack_base *))                                  \
    X(int, unregister_my_thread, (void))                                                           \
    X(int, get_suspend_signal, (void))                                                             \
    X(int, get_thr_restart_signal, (void))

struct libgc {
/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define DECLARE(result, name, parameters) result(*name) parameters;
    LIBGC_INTERPOSED(DECLARE)
    LIBGC_REQUIRED(DECLARE)
    LIBGC_OPTIONAL(DECLARE)
#undef DECLARE
    void *const *least_plausible_heap_addr;
    void *const *greatest_plausible_heap_addr;
    const char *missing; /* a required function that this libgc lacks, or NULL */
    atomic_bool found;
};

extern struct libgc libgc;

/* Looks for a loaded libgc and fills in the table. */
bool libgc_search(void);

/* Tells the user of a libgc that cannot be advised. Cheap for a program that has none. */
void libgc_on_load(void);

/* Tells the user if GCADVISOR_COLLECTOR asks for what this program did not get. */
void libgc_explain_choice(void);

static inline bool libgc_find(void)
{
    return atomic_load_explicit(&libgc.found, memory_order_acquire) || libgc_search();
}

/* A handle to a loaded libgc, which so stays loaded; or NULL. */
void *libgc_open(void);

/* Whether this value of GCADVISOR_COLLECTOR, or NULL, leaves a program its libgc. */
bool libgc_is_own_collector(const char *name);
