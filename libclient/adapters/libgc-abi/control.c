/* Collections as the program orders and observes them, and the collector's questions about it. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc/habits.h"
#include "adapters/libgc/idle.h"
#include "adapters/libgc/loaded.h"
#include "heap/budget.h"

#include <errno.h>

#define EVENT_END (LIBGC_RECLAIM_END + 1)

static void tell(enum libgc_event event)
{
    libgc_event_handler *handler = abi.libgc.get_on_collection_event();

    if (handler)
        handler(event);
}

static bool scans_static_data(const struct dl_phdr_info *object)
{
    return !abi.libgc.get_no_dls() && !loaded_holds(object, (uintptr_t)abi.libgc.is_disabled);
}

static void mark_roots(struct gca_marker *marker, bool all)
{
    abi_mark_roots(marker);
    abi_mark_results(marker);
    abi_finalizers_mark(marker, all);
}

static void marking_ended(struct gca_marker *marker, bool all)
{
    abi_links_clear_short(all);
    abi_finalizers_sort_out(marker, all);
    abi_links_settle(all);
}

static void collection_begins(void)
{
    abi_callback *callback = abi.libgc.get_start_callback();

    tell(LIBGC_START);
    if (callback)
        callback();
    tell(LIBGC_MARK_START);
}

static bool may_collect(void)
{
    return !abi.libgc.is_disabled() && !abi.libgc.get_disable_automatic_collection();
}

static bool has_threads(void)
{
    return abi.has_threads;
}

const struct gca_host abi_host = {scans_static_data, mark_roots,  marking_ended,
                                  collection_begins, may_collect, has_threads};

void abi_collected(const struct gca_collection_event *event, void *data)
{
    (void)event, (void)data;
    abi_finalizers_tidy();
    abi_links_tidy();
    ++*abi.collections;
    for (unsigned step = LIBGC_MARK_END; step <= EVENT_END; step++)
        tell((enum libgc_event)step);
}

/* The helper is no member, so it is never halted; nor does it hold any object. */
static void follow_advice(void)
{
    struct gca_thread *thread;

    if (gca_attach(abi.heap, &thread) < 0)
        return;
    {
        ABI_CALL;
        if (may_collect())
            gca_budget_follow(gca_mutator_of(thread));
    }
    gca_detach(thread);
}

void abi_catch_up(void)
{
    idle_consider(abi.heap->budget.advisor, GC_get_heap_size(), NULL, follow_advice);
    abi_finalizers_run_if_due();
}

static void collect(bool release)
{
    if (!abi_self.member && !abi_register(true))
        return;
    {
        ABI_UNINTERRUPTED;
        ABI_CALL;
        if (abi.libgc.is_disabled())
            return;
        gca_collect_once(abi_self.mutator, GCA_FULL, "the program asked for it");
        if (release) {
            gca_arena_release(&abi.heap->arena, 0);
            gca_sparse_release(abi.gc, UNLIMITED);
        }
        /* The program may be making room for something else, and not allocate again. */
        gca_budget_make_room(abi_self.mutator, 0);
    }
    abi_catch_up();
}

void GC_gcollect(void)
{
    OR_LIBGC(gcollect);
    collect(false);
}

void GC_gcollect_and_unmap(void)
{
    OR_LIBGC(gcollect_and_unmap);
    collect(true);
}

/* libgc keeps the count, but knows of no threads and so would take no lock. */
void GC_disable(void)
{
    OR_LIBGC(disable);
    ABI_CALL;

    if (!abi.libgc.is_disabled())
        habits_note_disabled(abi.heap->statistics.allocated_bytes);
    abi.libgc.disable();
}

void GC_enable(void)
{
    OR_LIBGC(enable);
    ABI_CALL;

    abi.libgc.enable();
    if (!abi.libgc.is_disabled())
        habits_note_enabled(abi.heap->statistics.allocated_bytes);
}

/* Does what the next allocation would, for a program that allocates only with collection disabled.
 * No work is left over for another call. */
int GC_collect_a_little(void)
{
    OR_LIBGC(collect_a_little);
    habits_note_poll();
    if (!abi_self.member && !abi_register(true))
        return 0;
    ABI_UNINTERRUPTED;
    ABI_CALL;

    if (may_collect())
        gca_budget_make_room(abi_self.mutator, 1);
    return 0;
}

void GC_enable_incremental(void)
{
    OR_LIBGC(enable_incremental);
    abi_stock_note_incremental();
}

int GC_expand_hp(size_t bytes)
{
    OR_LIBGC(expand_hp, bytes);
    if (bytes > abi.heap->budget.cap_bytes)
        return false;
    habits_note_reserve(bytes);
    return true;
}

void abi_set_cap(uint64_t bytes)
{
    ABI_CALL;

    gca_budget_set_cap(abi.heap, bytes ? clamp(bytes, MIB, abi.cap_bytes) : abi.cap_bytes);
}

void GC_set_max_heap_size(size_t bytes)
{
    OR_LIBGC(set_max_heap_size, bytes);
    abi_set_cap(bytes);
}

void *GC_call_with_alloc_lock(abi_function *function, void *argument)
{
    OR_LIBGC(call_with_alloc_lock, function, argument);
    ABI_CALL;

    void *result = function(argument);
    call.saved_errno = errno;
    return result;
}

/* As in libgc these take no lock, so a callback may use them. */
size_t GC_get_heap_size(void)
{
    OR_LIBGC(get_heap_size);
    return gca_arena_resident_bytes(&abi.heap->arena);
}

size_t GC_get_memory_use(void)
{
    OR_LIBGC(get_memory_use);
    return abi.heap->arena.used * GCA_FRAME;
}

size_t GC_get_free_bytes(void)
{
    OR_LIBGC(get_free_bytes);
    return abi.heap->arena.idle * GCA_FRAME;
}

size_t GC_get_unmapped_bytes(void)
{
    OR_LIBGC(get_unmapped_bytes);
    return minus(minus(abi.heap->arena.frontier, 1) * GCA_FRAME, GC_get_heap_size());
}

size_t GC_get_bytes_since_gc(void)
{
    OR_LIBGC(get_bytes_since_gc);
    return abi.gc->claimed_bytes;
}

size_t GC_get_total_bytes(void)
{
    OR_LIBGC(get_total_bytes);
    return abi.heap->statistics.allocated_bytes;
}

void GC_get_heap_usage_safe(size_t *heap, size_t *unused, size_t *unmapped, size_t *recent,
                            size_t *total)
{
    OR_LIBGC(get_heap_usage_safe, heap, unused, unmapped, recent, total);
    ABI_CALL;
    size_t *const places[] = {heap, unused, unmapped, recent, total};
    const size_t figures[] = {GC_get_heap_size(), GC_get_free_bytes(), GC_get_unmapped_bytes(),
                              GC_get_bytes_since_gc(), GC_get_total_bytes()};

    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (places[i])
            *places[i] = figures[i];
}
