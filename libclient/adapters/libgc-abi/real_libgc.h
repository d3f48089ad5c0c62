/*
 * The program's own libgc. While our collector serves the program, that libgc only stores the
 * program's settings. Otherwise every call is forwarded, through the adapter, to it.
 */
#pragma once

#include "adapters/libgc-abi/names.h"

#include <link.h>
#include <stdatomic.h>

/* On a declaration, this lets the compiler address the variable directly. */
#define ABI_HIDDEN __attribute__((visibility("hidden")))

typedef void abi_callback(void);
typedef void abi_object_handler(void *object);
typedef void *abi_oom_handler(size_t bytes);
typedef unsigned abi_toggle_callback(void *object);
typedef void abi_abort_handler(const char *message);
typedef void abi_resize_handler(size_t heap_bytes);
typedef int abi_segment_filter(const char *object_name, void *start, size_t bytes);
typedef void abi_sp_corrector(const char **pointer, void *thread);
typedef int abi_stop_function(void);
typedef void abi_thread_event_handler(enum libgc_event event, void *thread);
typedef void abi_warning_handler(const char *format, uintptr_t argument);

/* The functions with which we read the program's settings. */
#define ABI_SETTINGS(X)                                                                            \
    X(int, get_all_interior_pointers, (void))                                                      \
    X(unsigned, get_version, (void))                                                               \
    X(int, get_find_leak, (void))                                                                  \
    X(int, get_pages_executable, (void))                                                           \
    X(int, is_init_called, (void))                                                                 \
    X(int, get_no_dls, (void))                                                                     \
    X(int, get_finalize_on_demand, (void))                                                         \
    X(int, get_java_finalization, (void))                                                          \
    X(abi_object_handler *, get_await_finalize_proc, (void))                                       \
    X(abi_toggle_callback *, get_toggleref_func, (void))                                           \
    X(abi_abort_handler *, get_abort_func, (void))                                                 \
    X(size_t, get_debug_header_size, (void))                                                       \
    X(void, err_printf, (const char *, ...))                                                       \
    X(void, printf, (const char *, ...))                                                           \
    X(int, get_disable_automatic_collection, (void))                                               \
    X(int, get_suspend_signal, (void))                                                             \
    X(int, get_dont_expand, (void))                                                                \
    X(size_t, get_free_space_divisor, (void))                                                      \
    X(size_t, get_min_bytes_allocd, (void))                                                        \
    X(int, get_force_unmap_on_gcollect, (void))                                                    \
    X(size_t, get_non_gc_bytes, (void))                                                            \
    X(abi_resize_handler *, get_on_heap_resize, (void))                                            \
    X(abi_thread_event_handler *, get_on_thread_event, (void))                                     \
    X(abi_stop_function *, get_stop_func, (void))                                                  \
    X(void, log_printf, (const char *, ...))                                                       \
    X(void, set_all_interior_pointers, (int))                                                      \
    X(void, set_force_unmap_on_gcollect, (int))                                                    \
    X(void, set_log_fd, (int))                                                                     \
    X(void, disable, (void))                                                                       \
    X(void, enable, (void))                                                                        \
    X(int, is_disabled, (void))                                                                    \
    X(abi_callback *, get_finalizer_notifier, (void))                                              \
    X(abi_callback *, get_start_callback, (void))                                                  \
    X(abi_oom_handler *, get_oom_fn, (void))                                                       \
    X(abi_warning_handler *, get_warn_proc, (void))                                                \
    X(libgc_event_handler *, get_on_collection_event, (void))

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define ABI_POINTER(result, name, parameters) result(*name) parameters;

struct abi_real_libgc {
    ABI_SETTINGS(ABI_POINTER)
    abi_object_handler **is_valid_displacement_print_proc, **is_visible_print_proc;
    void (**same_obj_print_proc)(void *first, void *second);
    void (*register_has_static_roots_callback)(abi_segment_filter *filter); /* may be NULL */
    int *gcj_kind, *gcj_debug_kind;
    const void **least_plausible_heap_addr, **greatest_plausible_heap_addr;
    size_t *gc_no; /* the count of collections, which we advance */
    int *parallel; /* the most marker threads that a collection may use, besides its own */
    const char **stackbottom;
    abi_sp_corrector *(*get_sp_corrector)(void); /* NULL in early releases of 8.2 */
};

extern ABI_HIDDEN struct abi_real_libgc abi_real;

/* An exported function's counterpart in the real libgc. The linker gathers these in an array. */
struct abi_forward {
    const char *name;
    _Atomic(abi_callback *) function;
};

/* Looks the function up now, since libgc may have been loaded after the mode was decided. */
abi_callback *abi_real_rebind(struct abi_forward *forward, abi_callback *fallback);

static inline abi_callback *abi_real_function(struct abi_forward *forward, abi_callback *fallback)
{
    abi_callback *function = atomic_load_explicit(&forward->function, memory_order_relaxed);

    return function ? function : abi_real_rebind(forward, fallback);
}

/* Stands in for a missing function. libgc's all return an integer, a pointer or nothing. */
uintptr_t abi_real_nothing(void);

/* Whether this library exports a function of that name. */
bool abi_is_exported(const char *name);

/* Fills in every struct abi_forward that is not yet filled in. A failed look-up calls malloc, so a
 * malloc that is built on libgc may call this again before it has returned. */
void abi_real_bind_forwards(void);

/* Fills in `abi_real` and every struct abi_forward. Returns the name of a setting that this libgc
 * lacks, or NULL. */
const char *abi_real_bind(void);

/* The address that a name would have had without this library, or NULL. */
void *abi_real_find(const char *name);

bool abi_real_is_object(const struct dl_phdr_info *object);

/* For a misuse at which libgc aborts too. The program's abort handler gets the message first. */
_Noreturn void abi_real_abort(const char *message);

/* Whether the program's settings allow a collection that it has not asked for. */
static inline bool abi_may_collect(void)
{
    return !abi_real.is_disabled() && !abi_real.get_disable_automatic_collection();
}
