/* Decides whether our collector can serve this process, and starts it. */
#include "adapters/libgc-abi/start.h"

#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/fork.h"
#include "adapters/libgc-abi/imports.h"
#include "adapters/libgc-abi/obstacles.h"
#include "adapters/libgc-abi/options.h"
#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/static_roots.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc/host.h"
#include "adapters/libgc/idle_thread.h"
#include "advice/advisor.h"
#include "collectors/table.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* Records why the program stays on libgc, and is false. */
#define STAY(...) (snprintf(stay_reason, sizeof(stay_reason), __VA_ARGS__), false)

_Atomic enum abi_mode abi_mode;

/* The adapter looks for this symbol. If it is missing, the adapter tells the user that the chosen
 * collector is not in use; otherwise it leaves any such message to us. */
__attribute__((visibility("default"))) const char GC_ADVISOR_STAND_IN = 1;

/* The adapter gives this to the daemon; see REPLACEMENT_REASON. */
static char stay_reason[GCA_COMPLAINT_MAX];
extern __attribute__((visibility("default"),
                      alias("stay_reason"))) char GC_ADVISOR_REASON[sizeof(stay_reason)];

/* These are volatile because the compiler assumes that malloc never calls back into this file. */
static ABI_THREAD_LOCAL volatile bool deciding;
static volatile bool reentered; /* the deciding thread called one of libgc's functions */

__attribute__((constructor)) static void on_load(void)
{
    idle_thread_watch_main();
}

/* Our collector gets its own tables from malloc, so malloc must not call back into it. */
static bool malloc_calls_libgc(void)
{
    void *volatile probe = malloc(1);

    free(probe);
    return reentered;
}

static bool choose(const char *text, struct gca_choice *choice)
{
    if (gca_choose_collector("GCADVISOR_COLLECTOR", text, choice) < 0)
        return STAY("%s", gca_error());
    if (choice->automatic) {
        gca_choose_collector("", GCA_AUTO_REPLACEMENT, choice);
        choice->automatic = true;
        choice->setup.collector_reason = "auto found nothing in the program that needs libgc";
    }
    return gca_choice_can_replace_libgc(choice) ||
           STAY("%s cannot replace libgc", choice->setup.collector);
}

/* `missing` is the result of abi_real_bind. */
static bool can_replace(const struct gca_choice *choice, const char *missing)
{
    /* Calls through libgc's own handle bypass us, and only libgc's inner calls then reach us. */
    if (!abi_program_imports_libgc())
        return STAY("it imports nothing from libgc, and may call it through dlsym");
    if (missing)
        return STAY("its libgc has no %s, being older than 8.2 or built without threads", missing);
    return !malloc_calls_libgc() &&
           !abi_find_obstacle(choice->setup.collector, choice->automatic, stay_reason) &&
           (abi_other_roots_adopt() ||
            STAY("it wrote GC_push_other_roots before we could replace libgc's default"));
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

static bool start_collector(struct gca_choice *choice)
{
    struct gca_heap_options options = {sizeof(options), .on_collection = abi_on_collection};
    struct gca_heap *heap;

    if (gca_choice_create_heap(choice, &options, &heap) < 0)
        return STAY("%s", gca_error());
    heap->world.halt = abi_stop_world;
    heap->world.proceed = abi_start_world;
    abi_heap_open(heap, &abi_host);
    abi_threads_open();
    if (!abi_thread_attach(false)) {
        gca_heap_destroy(heap);
        return STAY("there is no memory for our collector");
    }
    abi_options_open();
    abi_other_roots_open();
    abi_stock_open();
    abi_fork_open();
    apply_environment();
    return true;
}

static bool replace_if_asked(void)
{
    const char *text = secure_getenv("GCADVISOR_COLLECTOR");
    const char *missing = abi_real_bind();
    struct gca_choice choice = {0};

    if (libgc_is_own_collector(text))
        return false;
    if (choose(text, &choice) && can_replace(&choice, missing) && start_collector(&choice))
        return true;
    if (!choice.automatic)
        gca_warn("%s, so it stays on libgc, under advice", stay_reason);
    return false;
}

static void decide(void)
{
    int saved_errno = errno, cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    deciding = true;
    abi_mode = replace_if_asked() ? ABI_REPLACING : ABI_FORWARDING;
    if (abi_mode == ABI_FORWARDING)
        abi_static_roots_hide_from_libgc();
    deciding = false;
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

bool abi_is_deciding(void)
{
    return deciding;
}

enum abi_mode abi_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    /* The decision has called a malloc that is built on libgc. That call starts the adapter, which
     * reads the reason at once. */
    if (deciding) {
        reentered = true;
        snprintf(stay_reason, sizeof(stay_reason), "its malloc calls libgc");
        abi_real_bind_forwards();
        return ABI_FORWARDING;
    }
    pthread_once(&once, decide);
    return abi_mode;
}
