/* Decides whether our collector can serve this process, and starts it. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc/idle.h"
#include "advice/advisor.h"
#include "collectors/marksweep/marksweep.h"
#include "collectors/table.h"
#include "system/text.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define STAYS ", so it stays on libgc, under advice"
#define OVERRULED "; GCADVISOR_SURPLUS overrules that"

/* Our tables and each size class's open frame take up to about this much more than libgc's do. */
#define POOL_MIN (2 * MIB)

struct abi abi;
ABI_THREAD_LOCAL struct abi_thread abi_self;

/* Tells the adapter that it need not explain. */
__attribute__((visibility("default"))) const char GC_ADVISOR_STAND_IN = 1;

__attribute__((constructor)) static void on_load(void)
{
    idle_watch_main_thread();
}

static void bind_name(const char *name, void *slot, const char **missing)
{
    void *address = abi_next(name);

    memcpy(slot, &address, sizeof(address));
    if (!address && missing)
        *missing = name;
}

/* Returns a setting that this libgc has no function for, or NULL. */
static const char *bind_libgc(void)
{
    const char *missing = NULL;

#define BIND_OURS(result, name, parameters) bind_name("GC_" #name, &abi.libgc.name, NULL);
#define BIND_SETTING(result, name, parameters) bind_name("GC_" #name, &abi.libgc.name, &missing);
    ABI_OURS(BIND_OURS)
    ABI_SETTINGS(BIND_SETTING)
    /* A program that names the variable has its own copy. */
    if (!(abi.collections = dlsym(RTLD_DEFAULT, "GC_gc_no")))
        bind_name("GC_gc_no", &abi.collections, &missing);
    dlerror();
    return missing;
}

static bool can_stand_in(const char *missing)
{
    const char *text = secure_getenv("GCADVISOR_COLLECTOR");
    struct gca_choice choice;
    char name[96];

    if (libgc_is_own_collector(text))
        return false;
    if (gca_choose_collector("GCADVISOR_COLLECTOR", text, &choice) < 0)
        gca_tell("%.300s" STAYS, gca_error());
    else if (!gca_choice_is_conservative(&choice))
        gca_tell("%s cannot stand in for libgc" STAYS, choice.setup.collector);
    else if (missing)
        gca_tell("its libgc has no %s, being older than 8.2 or built without threads" STAYS,
                 missing);
    else if (abi_find_lacking(name, sizeof(name)))
        gca_tell("it uses %s, which %s lacks" STAYS, name, choice.setup.collector);
    else
        return true;
    return false;
}

static void obey_environment(void)
{
    const char *most_text = secure_getenv("GC_MAXIMUM_HEAP_SIZE");
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX];
    uint64_t bytes;

    gca_settings_read(&(struct gca_options){0}, &settings, complaint);
    idle_configure(settings.idle_thread);
    if (most_text && gca_size_parse(most_text, &bytes) == 0)
        abi_set_cap(bytes);
    if (secure_getenv("GC_DONT_GC"))
        abi.libgc.disable();
}

/* Only libgc itself is sure to hold no more than libgc would. */
static bool has_surplus(void)
{
    uint64_t pool = gca_advisor_outlook(abi.heap->budget.advisor).pool_bytes;
    struct rlimit addresses;

    if (getrlimit(RLIMIT_AS, &addresses) == 0 && addresses.rlim_cur != RLIM_INFINITY &&
        !secure_getenv("GCADVISOR_SURPLUS"))
        gca_tell("our collector would reserve half of its RLIMIT_AS" STAYS OVERRULED);
    else if (pool < POOL_MIN)
        gca_tell(
            "its memory limit is hidden, or leaves less surplus than the %s that our collector "
            "needs" STAYS OVERRULED,
            SIZE_TEXT(POOL_MIN));
    else
        return true;
    return false;
}

static bool start(void)
{
    struct gca_heap_options options = {sizeof(options), .on_collection = abi_collected};

    if (gca_heap_create(&options, &abi.heap) < 0) {
        gca_tell("%s" STAYS, gca_error());
        return false;
    }
    if (!has_surplus()) {
        gca_heap_destroy(abi.heap);
        return false;
    }
    abi.gc = gca_marksweep_of(abi.heap->collector);
    abi.cap_bytes = abi.heap->budget.cap_bytes;
    abi.heap->world.halt = abi_halt;
    abi.heap->world.proceed = abi_proceed;
    gca_marksweep_host(abi.heap, &abi_host);
    abi_threads_open();
    if (!abi_register(false)) {
        gca_tell("there is no memory for our collector" STAYS);
        gca_heap_destroy(abi.heap);
        return false;
    }
    abi_stock_open();
    obey_environment();
    return true;
}

static void decide(void)
{
    int saved_errno = errno, cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    abi.verdict = can_stand_in(bind_libgc()) && start() ? ABI_STANDING_IN : ABI_PASSING_ON;
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

enum abi_verdict abi_decide(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, decide);
    return abi.verdict;
}

struct abi_call abi_begin_call(void)
{
    struct abi_call call = {errno};

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &call.cancel_state);
    if (abi_self.lock_depth++ == 0)
        gca_heap_lock(abi.heap);
    return call;
}

void abi_end_call(const struct abi_call *call)
{
    if (--abi_self.lock_depth == 0)
        gca_heap_unlock(&abi.heap);
    pthread_setcancelstate(call->cancel_state, NULL);
    errno = call->saved_errno;
}

sigset_t abi_hold_signals(void)
{
    const int exempt[] = {
        SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, abi.libgc.get_suspend_signal()};
    sigset_t held, before;

    sigfillset(&held);
    for (size_t i = 0; i < COUNT_OF(exempt); i++)
        sigdelset(&held, exempt[i]);
    pthread_sigmask(SIG_BLOCK, &held, &before);
    return before;
}

void abi_release_signals(const sigset_t *before)
{
    pthread_sigmask(SIG_SETMASK, before, NULL);
}

void GC_init(void)
{
    OR_LIBGC(init);
}

int GC_is_init_called(void)
{
    return abi.verdict == ABI_STANDING_IN ||
           (abi.verdict == ABI_PASSING_ON && abi.libgc.is_init_called());
}
