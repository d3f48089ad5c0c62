/* Decides whether our collector can serve this process, and starts it. */
#include "adapters/libgc-abi/start.h"

#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/imports.h"
#include "adapters/libgc-abi/options.h"
#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc/host.h"
#include "adapters/libgc/idle_thread.h"
#include "advice/advisor.h"
#include "collectors/table.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>

/* The ends of the messages that explain why the program stays on libgc. */
#define STAYS ", so it stays on libgc, under advice"
#define OVERRULED "; GCADVISOR_SURPLUS overrules that"

/* Our side tables, and a claimed frame for each size class, take up to about this much more memory
 * than libgc needs. The heap must be able to borrow it. */
#define POOL_MIN (2 * MIB)

_Atomic enum abi_mode abi_mode;

/* The adapter looks for this symbol. If it is missing, the adapter tells the user that the chosen
 * collector is not in use; otherwise it leaves any such message to us. */
__attribute__((visibility("default"))) const char GC_ADVISOR_STAND_IN = 1;

__attribute__((constructor)) static void on_load(void)
{
    idle_thread_watch_main();
}

/* `missing` is the result of abi_real_bind. */
static bool can_replace(const char *missing)
{
    const char *text = secure_getenv("GCADVISOR_COLLECTOR");
    struct gca_choice choice;
    char name[ABI_NAME_MAX];

    if (libgc_is_own_collector(text))
        return false;
    if (gca_choose_collector("GCADVISOR_COLLECTOR", text, &choice) < 0)
        gca_warn("%.300s" STAYS, gca_error());
    else if (!gca_choice_can_replace_libgc(&choice))
        gca_warn("%s cannot replace libgc" STAYS, choice.setup.collector);
    else if (missing)
        gca_warn("its libgc has no %s, being older than 8.2 or built without threads" STAYS,
                 missing);
    else if (!abi_other_roots_adopt())
        gca_warn("it wrote GC_push_other_roots before we could replace libgc's default" STAYS);
    else if (abi_find_unsupported_import(name))
        gca_warn("it uses %s, which %s lacks" STAYS, name, choice.setup.collector);
    else
        return true;
    return false;
}

static void apply_environment(void)
{
    const char *limit_text = secure_getenv("GC_MAXIMUM_HEAP_SIZE");
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX];
    uint64_t bytes;

    gca_settings_read(&(struct gca_options){0}, &settings, complaint);
    idle_thread_configure(settings.idle_thread);
    if (limit_text && gca_size_parse(limit_text, &bytes) == 0)
        abi_heap_set_limit(bytes);
    if (secure_getenv("GC_DONT_GC"))
        abi_real.disable();
}

/* Without surplus memory the heap must be no larger than libgc's, which only libgc can ensure. */
static bool has_surplus(const struct gca_heap *heap)
{
    uint64_t pool = gca_advisor_summary(heap->budget.advisor).pool_bytes;
    struct rlimit addresses;

    if (getrlimit(RLIMIT_AS, &addresses) == 0 && addresses.rlim_cur != RLIM_INFINITY &&
        !secure_getenv("GCADVISOR_SURPLUS"))
        gca_warn("our collector would reserve half of its RLIMIT_AS" STAYS OVERRULED);
    else if (pool < POOL_MIN)
        gca_warn(
            "its memory limit is hidden, or leaves less surplus than the %s that our collector "
            "needs" STAYS OVERRULED,
            SIZE_TEXT(POOL_MIN));
    else
        return true;
    return false;
}

static bool start_collector(void)
{
    struct gca_heap_options options = {sizeof(options), .on_collection = abi_on_collection};
    struct gca_heap *heap;

    if (gca_heap_create(&options, &heap) < 0) {
        gca_warn("%s" STAYS, gca_error());
        return false;
    }
    if (!has_surplus(heap)) {
        gca_heap_destroy(heap);
        return false;
    }
    heap->world.halt = abi_stop_world;
    heap->world.proceed = abi_start_world;
    abi_heap_open(heap, &abi_host);
    abi_threads_open();
    if (!abi_thread_attach(false)) {
        gca_warn("there is no memory for our collector" STAYS);
        gca_heap_destroy(heap);
        return false;
    }
    abi_options_open();
    abi_other_roots_open();
    abi_stock_open();
    apply_environment();
    return true;
}

static void decide(void)
{
    int saved_errno = errno, cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    abi_mode = can_replace(abi_real_bind()) && start_collector() ? ABI_REPLACING : ABI_FORWARDING;
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

enum abi_mode abi_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, decide);
    return abi_mode;
}
