/* Orders roots, links, finalizers and the program's own callbacks around the collector's phases. */
#include "adapters/libgc-abi/collection.h"

#include "adapters/libgc-abi/finalizers.h"
#include "adapters/libgc-abi/free_lists.h"
#include "adapters/libgc-abi/links.h"
#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/roots.h"
#include "adapters/libgc-abi/static_roots.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc/idle_thread.h"
#include "heap/budget.h"
#include "heap/trigger.h"

/* GC_EVENT_END */
#define EVENT_END (LIBGC_RECLAIM_END + 1)

static void report_event(enum libgc_event event)
{
    libgc_event_handler *handler = abi_real.get_on_collection_event();

    if (handler)
        handler(event);
}

static void collection_begins(void)
{
    abi_callback *callback = abi_real.get_start_callback();

    report_event(LIBGC_START);
    if (callback)
        callback();
    report_event(LIBGC_MARK_START);
}

void abi_stop_world(struct gca_mutator *stopper)
{
    abi_suspend_others();
    abi_free_lists_flush(stopper);
}

static void mark_roots(struct gca_marker *marker, bool threatens_old)
{
    abi_pushing_marker = marker;
    abi_roots_mark(marker);
    abi_pushing_marker = NULL;
    abi_finalizers_mark_roots(marker, threatens_old);
}

static void marking_ended(struct gca_marker *marker, bool threatens_old)
{
    abi_links_clear_dead(ABI_SHORT_LINK, threatens_old);
    abi_finalizers_find_due(marker, threatens_old);
    abi_links_clear_dead(ABI_LONG_LINK, threatens_old);
    gca_mark_drain(marker, UNLIMITED);
    abi_links_age(threatens_old);
}

const struct gca_host abi_host = {
    .scans_static_data = abi_static_roots_include,
    .mark_static_data = abi_static_roots_mark_range,
    .mark_roots = mark_roots,
    .marking_ended = marking_ended,
    .collection_begins = collection_begins,
    .may_collect = abi_may_collect,
    .has_threads = abi_threads_are_enabled,
};

void abi_on_collection(const struct gca_collection_event *event, void *data)
{
    (void)event, (void)data;
    abi_finalizers_announce_due();
    ++*abi_real.gc_no;
    for (unsigned step = LIBGC_MARK_END; step <= EVENT_END; step++)
        report_event((enum libgc_event)step);
}

/* Runs on the idle thread. That thread holds no objects, so it attaches only to the heap, and is
 * never suspended. */
static void follow_advice(void)
{
    struct gca_thread *thread;

    if (gca_attach(abi_heap, &thread) < 0)
        return;
    {
        ABI_LOCKED;
        if (abi_may_collect())
            gca_follow_idle_advice(gca_mutator_of(thread));
    }
    gca_detach(thread);
}

void abi_run_deferred_work(void)
{
    idle_thread_start_if_useful(abi_heap->budget.advisor,
                                gca_arena_resident_bytes(&abi_heap->arena), NULL, follow_advice);
    abi_finalizers_run_or_notify();
}
