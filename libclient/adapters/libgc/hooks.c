/*
 * The libgc functions that the adapter stands in for. Each ends in the real one.
 *
 * Allocation is hooked twice. Every build of libgc lets us in front of the program's own calls,
 * such as GC_malloc. Most also call their block allocators through the PLT, which catches the
 * rarer ways to allocate.
 */
#include "adapters/libgc/adapter.h"
#include "adapters/libgc/force.h"
#include "adapters/libgc/habits.h"
#include "adapters/libgc/idle.h"
#include "adapters/libgc/rule.h"

#include <errno.h>

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#ifdef LIBGC_LINKED
#define HOOK(name) __wrap_GC_##name
#else
#define HOOK(name) GC_##name
#endif
#define EXPORT(result, name, parameters)                                                           \
    __attribute__((visibility("default"))) result HOOK(name) parameters;
/* NOLINTEND(bugprone-macro-parentheses) */
LIBGC_INTERPOSED(EXPORT)

/* An object below one block fits on one page, so libgc ignores `ignore_off_page` for it. */
#define UNASKED_BYTES LIBGC_BLOCK_BYTES

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    size_t unasked_bytes; /* that the thread may still allocate before it looks at the gate */
    size_t asked_bytes; /* the request that it has just looked for, which a block hook sees again */
} self;

/* libgc itself is not touched here: programs set options before they initialise it. */
__attribute__((constructor)) static void on_load(void)
{
    int saved_errno = errno;

    idle_watch_main_thread();
    libgc_on_load();
    errno = saved_errno;
}

void HOOK(init)(void)
{
    if (!libgc_find())
        return;
    libgc.init();
    adapter_start();
}

static void *checked(void *result, size_t bytes)
{
    if (!result)
        adapter_note_failure(bytes);
    return result;
}

/* True if the thread may allocate this without a look at the gate. libgc is then known to be there.
 */
static inline bool take_unasked(size_t bytes)
{
    if (__builtin_expect(bytes >= self.unasked_bytes, 0))
        return false;
    self.unasked_bytes -= bytes;
    return true;
}

/* False if there is no libgc. */
static bool look_at_gate(size_t bytes)
{
    if (!libgc_find())
        return false;
    adapter_before_allocation(bytes);
    self.unasked_bytes = libgc.missing ? 0 : UNASKED_BYTES;
    return true;
}

static __attribute__((noinline)) void *ask_and_allocate(size_t bytes, void *(*const *real)(size_t))
{
    if (!look_at_gate(bytes))
        return NULL;
    self.asked_bytes = bytes;
    return checked((*real)(bytes), bytes);
}

/* For a small object libgc's own function only jumps to `direct`, so going there pays for the hook.
 */
/* NOLINTBEGIN(bugprone-macro-parentheses): this is a definition. */
#define ALLOCATOR(name, direct, kind)                                                              \
    void *HOOK(name)(size_t bytes)                                                                 \
    {                                                                                              \
        return take_unasked(bytes) ? libgc.direct(bytes, kind)                                     \
                                   : ask_and_allocate(bytes, &libgc.name);                         \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

ALLOCATOR(malloc, malloc_kind, LIBGC_NORMAL)
ALLOCATOR(malloc_atomic, malloc_kind, LIBGC_POINTER_FREE)
ALLOCATOR(malloc_ignore_off_page, generic_malloc, LIBGC_NORMAL)
ALLOCATOR(malloc_atomic_ignore_off_page, generic_malloc, LIBGC_POINTER_FREE)

void *HOOK(malloc_many)(size_t bytes)
{
    return ask_and_allocate(bytes, &libgc.malloc_many);
}

/* The object may not move, so its size is no request. */
void *HOOK(realloc)(void *object, size_t bytes)
{
    return take_unasked(bytes) || look_at_gate(1) ? libgc.realloc(object, bytes) : NULL;
}

static __attribute__((noinline)) bool before_block(size_t bytes)
{
    /* Asking twice for one large request could collect twice. */
    bool asked = bytes && bytes == self.asked_bytes;

    self.asked_bytes = 0;
    return asked || look_at_gate(bytes);
}

void *HOOK(generic_malloc)(size_t bytes, int kind)
{
    if (!take_unasked(bytes) && !before_block(bytes))
        return NULL;
    return checked(libgc.generic_malloc(bytes, kind), bytes);
}

void *HOOK(generic_malloc_ignore_off_page)(size_t bytes, int kind)
{
    if (!take_unasked(bytes) && !before_block(bytes))
        return NULL;
    return checked(libgc.generic_malloc_ignore_off_page(bytes, kind), bytes);
}

void HOOK(generic_malloc_many)(size_t bytes, int kind, void **list)
{
    if (!look_at_gate(most(bytes, LIBGC_BLOCK_BYTES))) {
        *list = NULL;
        return;
    }
    libgc.generic_malloc_many(bytes, kind, list);
    checked(*list, bytes);
}

size_t HOOK(get_bytes_since_gc)(void)
{
    return libgc_find() ? force_true_count(libgc.get_bytes_since_gc()) : 0;
}

size_t HOOK(get_total_bytes)(void)
{
    return libgc_find() ? force_true_count(libgc.get_total_bytes()) : 0;
}

void HOOK(get_heap_usage_safe)(size_t *heap, size_t *unused, size_t *unmapped, size_t *recent,
                               size_t *total)
{
    if (!libgc_find() || !libgc.get_heap_usage_safe)
        return;
    libgc.get_heap_usage_safe(heap, unused, unmapped, recent, total);
    if (recent)
        *recent = force_true_count(*recent);
    if (total)
        *total = force_true_count(*total);
}

size_t HOOK(get_prof_stats)(size_t *words, size_t bytes)
{
    enum {
        ALLOCATED_SINCE_GC = 3
    };
    size_t filled = libgc_find() && libgc.get_prof_stats ? libgc.get_prof_stats(words, bytes) : 0;

    if (filled / sizeof(*words) > ALLOCATED_SINCE_GC)
        words[ALLOCATED_SINCE_GC] = force_true_count(words[ALLOCATED_SINCE_GC]);
    return filled;
}

size_t HOOK(get_free_space_divisor)(void)
{
    return libgc_find() && libgc.get_free_space_divisor ? rule_programs_divisor() : 0;
}

size_t HOOK(get_min_bytes_allocd)(void)
{
    return libgc_find() && libgc.get_min_bytes_allocd ? rule_programs_min_bytes() : 0;
}

void HOOK(set_max_heap_size)(size_t bytes)
{
    if (libgc_find())
        adapter_set_max_heap_size(bytes);
}

int HOOK(expand_hp)(size_t bytes)
{
    if (!libgc_find())
        return 0;
    /* Starting first keeps this from counting as the initial heap too. */
    HOOK(init)();
    int expanded = libgc.expand_hp(bytes);
    if (expanded)
        habits_note_reserve(bytes);
    return expanded;
}

int HOOK(collect_a_little)(void)
{
    if (!libgc_find())
        return 0;
    adapter_note_poll();
    return libgc.collect_a_little();
}

void HOOK(disable)(void)
{
    if (!libgc_find())
        return;
    bool outermost = !libgc.missing && !libgc.is_disabled();
    libgc.disable();
    if (outermost)
        habits_note_disabled(force_true_count(libgc.get_bytes_since_gc()));
}

void HOOK(enable)(void)
{
    if (!libgc_find())
        return;
    libgc.enable();
    if (!libgc.missing && !libgc.is_disabled())
        habits_note_enabled(force_true_count(libgc.get_bytes_since_gc()));
}

void HOOK(set_on_collection_event)(libgc_event_handler *handler)
{
    if (libgc_find() && libgc.set_on_collection_event)
        adapter_set_event_handler(handler);
}

libgc_event_handler *HOOK(get_on_collection_event)(void)
{
    return libgc_find() && libgc.get_on_collection_event ? adapter_event_handler() : NULL;
}

#define FINALIZER_HOOK(name)                                                                       \
    void HOOK(name) LIBGC_FINALIZER_PARAMETERS                                                     \
    {                                                                                              \
        if (!libgc_find() || !libgc.name)                                                          \
            return;                                                                                \
        libgc.name(object, finalizer, data, old_finalizer, old_data);                              \
        if (finalizer)                                                                             \
            adapter_note_registration(true);                                                       \
        __asm__ volatile("" : : "r"(object)); /* A collection there must find it. */               \
    }

FINALIZER_HOOK(register_finalizer)
FINALIZER_HOOK(register_finalizer_ignore_self)
FINALIZER_HOOK(register_finalizer_no_order)
FINALIZER_HOOK(register_finalizer_unreachable)

/* libgc may itself collect as it registers a link, before the link exists. */
#define LINK_HOOK(name)                                                                            \
    int HOOK(name)(void **link, const void *object)                                                \
    {                                                                                              \
        if (!libgc_find() || !libgc.name)                                                          \
            return LIBGC_UNIMPLEMENTED;                                                            \
        adapter_note_registration(false);                                                          \
        return libgc.name(link, object);                                                           \
    }

LINK_HOOK(general_register_disappearing_link)
LINK_HOOK(register_long_link)

void HOOK(allow_register_threads)(void)
{
    if (!libgc_find() || !libgc.allow_register_threads)
        return;
    libgc.allow_register_threads();
    adapter_note_threads();
}

int HOOK(pthread_create)(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                         void *argument)
{
    if (!libgc_find() || !libgc.pthread_create)
        return EAGAIN;
    adapter_note_threads();
    return libgc.pthread_create(thread, attributes, run, argument);
}
