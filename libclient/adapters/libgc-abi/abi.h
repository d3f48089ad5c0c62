/*
 * libgc's ABI over `sticky` and `boundary`, for programs that have this library preloaded.
 *
 * The first call decides for the whole process. Either our collector serves every call, and the
 * real libgc only keeps the settings; or every call is passed on, to the adapter and to libgc.
 */
#pragma once

#include "adapters/libgc-abi/names.h"
#include "collectors/marksweep/state.h"

#include <signal.h>

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define ABI_EXPORT(result, name, parameters)                                                       \
    __attribute__((visibility("default"))) result GC_##name parameters;
#define ABI_POINTER(result, name, parameters) result(*name) parameters;
/* NOLINTEND(bugprone-macro-parentheses) */
ABI_OURS(ABI_EXPORT)

typedef void abi_callback(void);
typedef void *abi_oom_handler(size_t bytes);
typedef void abi_warning_handler(const char *format, uintptr_t argument);

/* What the program has told libgc. */
#define ABI_SETTINGS(X)                                                                            \
    X(int, get_all_interior_pointers, (void))                                                      \
    X(unsigned, get_version, (void))                                                               \
    X(int, get_no_dls, (void))                                                                     \
    X(int, get_finalize_on_demand, (void))                                                         \
    X(int, get_disable_automatic_collection, (void))                                               \
    X(int, get_suspend_signal, (void))                                                             \
    X(int, get_dont_expand, (void))                                                                \
    X(size_t, get_free_space_divisor, (void))                                                      \
    X(size_t, get_min_bytes_allocd, (void))                                                        \
    X(int, is_disabled, (void))                                                                    \
    X(abi_callback *, get_finalizer_notifier, (void))                                              \
    X(abi_callback *, get_start_callback, (void))                                                  \
    X(abi_oom_handler *, get_oom_fn, (void))                                                       \
    X(abi_warning_handler *, get_warn_proc, (void))                                                \
    X(libgc_event_handler *, get_on_collection_event, (void))

enum abi_verdict {
    ABI_UNDECIDED,
    ABI_STANDING_IN,
    ABI_PASSING_ON,
};

struct abi {
    _Atomic enum abi_verdict verdict;
    struct gca_heap *heap;
    struct gca_marksweep *gc;
    uint64_t cap_bytes; /* before the program lowered it */
    size_t *collections;
    atomic_bool has_threads;
    struct {
        ABI_OURS(ABI_POINTER)
        ABI_SETTINGS(ABI_POINTER)
    } libgc;
};

/* Requests below `quick_bytes` need no lock. A thread is not stopped while it is `busy`. */
struct abi_thread {
    size_t quick_bytes;
    size_t padding; /* takes a request up to a multiple of 16, past its end if that may be kept */
    struct gca_bin (*bins)[GCA_CLASSES];
    const struct gca_classes *classes;
    volatile bool busy, stop_owed;
    size_t freed_bytes; /* since its lists were last shared */
    /* Freed since abi_stock_note_frees: cells that are allocated again, and all others. */
    size_t reused_bytes, unreused_bytes;
    unsigned lock_depth;
    uintptr_t finalizing_from; /* the frame that runs finalizers, or 0 */
    struct abi_member *member; /* NULL if it is not registered */
    struct gca_mutator *mutator;
};

#define ABI_HIDDEN __attribute__((visibility("hidden")))
#define ABI_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

extern ABI_HIDDEN struct abi abi;
extern ABI_HIDDEN ABI_THREAD_LOCAL struct abi_thread abi_self;

/* start.c */
enum abi_verdict abi_decide(void);

static inline bool abi_stands_in(void)
{
    enum abi_verdict verdict = atomic_load_explicit(&abi.verdict, memory_order_acquire);

    return (verdict ? verdict : abi_decide()) == ABI_STANDING_IN;
}

/* Opens every function of ours. */
#define OR_LIBGC(name, ...)                                                                        \
    if (!abi_stands_in())                                                                          \
    return abi.libgc.name(__VA_ARGS__)

/* A call that holds the heap's lock to the end of the block, keeps errno, and cannot be cancelled.
 * Calls nest: a callback or a fork handler may make one. */
struct abi_call {
    int saved_errno, cancel_state;
};
struct abi_call abi_begin_call(void);
void abi_end_call(const struct abi_call *call);
#define ABI_CALL                                                                                   \
    CLEANUP(abi_end_call) __attribute__((unused)) struct abi_call call = abi_begin_call()

/* Before that, where the call may collect: no signal handler runs, which might jump out of it. */
sigset_t abi_hold_signals(void);
void abi_release_signals(const sigset_t *before);
#define ABI_UNINTERRUPTED                                                                          \
    CLEANUP(abi_release_signals) __attribute__((unused)) const sigset_t signals = abi_hold_signals()

/* lacking.c. A name of libgc's that a loaded object uses and we lack; false if there is none. */
bool abi_find_lacking(char *name, size_t size);
/* What a call would have reached without us. */
void *abi_next(const char *name);

/* control.c */
extern ABI_HIDDEN const struct gca_host abi_host;
void abi_collected(const struct gca_collection_event *event, void *data);
void abi_set_cap(uint64_t bytes);
/* After a call that may have collected, without the lock. */
void abi_catch_up(void);

/* stock.c. The last two need the lock, and the last may collect. */
void abi_stock_open(void);
void abi_stock_note_incremental(void);
void abi_stock_note_frees(void);
void abi_stock_note_registration(bool finalizer);

/* threads.c. A stray is a thread that allocates without having registered. */
void abi_threads_open(void);
bool abi_register(bool stray);
void abi_set_pace(void);
void abi_mark_results(struct gca_marker *marker);

/* halt.c. Members are added and dropped with the lock held. */
struct abi_member {
    LIST_ENTRY(abi_member) link;
    struct gca_mutator *mutator;
    pid_t id;
    bool stray;
    _Atomic uint32_t answered;
};
void abi_halt_add(struct abi_member *member);
void abi_halt_forget_others(void);
void abi_halt(struct gca_mutator *stopper);
void abi_proceed(void);

/* allocate.c. Freed cells that any thread could have taken go to one whose bins are to be closed.
 */
void abi_take_back_shared(struct gca_mutator *mutator);

/* roots.c */
void abi_mark_roots(struct gca_marker *marker);

/* finalizers.c and links.c. As in struct gca_host; and the tidying, once malloc is safe again. */
void abi_finalizers_mark(struct gca_marker *marker, bool all);
void abi_finalizers_sort_out(struct gca_marker *marker, bool all);
void abi_finalizers_tidy(void);
void abi_finalizers_run_if_due(void);
void abi_links_clear_short(bool all);
void abi_links_settle(bool all);
void abi_links_tidy(void);

static inline void abi_begin_busy(void)
{
    abi_self.busy = true;
    atomic_signal_fence(memory_order_seq_cst);
}

/* Returns `held`, which so stays where a collection finds it. */
void *abi_stop_holding(void *held);

static inline void *abi_end_busy(void *held)
{
    atomic_signal_fence(memory_order_seq_cst);
    abi_self.busy = false;
    return __builtin_expect(abi_self.stop_owed, 0) ? abi_stop_holding(held) : held;
}
