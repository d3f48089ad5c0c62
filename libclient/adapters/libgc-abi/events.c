/* Calls the handlers that the program has given to libgc, and writes libgc's log. */
#include "adapters/libgc-abi/events.h"

#include "adapters/libgc-abi/dump.h"
#include "adapters/libgc-abi/options.h"

#include <inttypes.h>

struct abi_totals abi_totals;

void abi_report_event(enum libgc_event event)
{
    libgc_event_handler *handler = abi_real.get_on_collection_event();

    if (handler)
        handler(event);
}

void abi_report_thread_event(enum libgc_event event, pthread_t thread)
{
    abi_thread_event_handler *handler = abi_real.get_on_thread_event();

    if (handler)
        handler(event, abi_thread_id(thread));
}

void abi_report_collection(const struct gca_collection_event *event)
{
    abi_totals.allocated_bytes = abi_heap->statistics.allocated_bytes;
    abi_totals.earlier_reclaimed_bytes += abi_totals.last_reclaimed_bytes;
    abi_totals.last_reclaimed_bytes = event->examined_bytes - event->survived_bytes;
    if (event->full && abi_totals.measures_time)
        abi_totals.full_collection_ns += event->pause_ns;
    if (abi_options.prints_statistics)
        abi_real.log_printf("GC #%zu freed %" PRIu64 " bytes, heap %" PRIu64 " KiB (%s, %" PRIu64
                            " ns: %s)\n",
                            *abi_real.gc_no, abi_totals.last_reclaimed_bytes,
                            gca_arena_resident_bytes(&abi_heap->arena) / KIB,
                            event->full ? "full" : "partial", event->pause_ns, event->reason);
    if (abi_options.dumps_regularly)
        abi_dump(NULL);
}

/* The arena makes frames accessible many at a time, which is the nearest to libgc's expansions. */
void abi_report_growth(void)
{
    static uint32_t reported_frames;
    abi_resize_handler *handler = abi_real.get_on_heap_resize();

    if (!handler)
        return;
    ABI_LOCKED;
    if (reported_frames == abi_heap->arena.accessible)
        return;
    reported_frames = abi_heap->arena.accessible;
    handler(abi_full_heap_bytes());
}
