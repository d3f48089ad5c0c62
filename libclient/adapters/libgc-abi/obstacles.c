/* Examines the program, its libgc and its limits before our collector starts. */
#include "adapters/libgc-abi/obstacles.h"

#include "adapters/libgc-abi/imports.h"
#include "adapters/libgc-abi/real_libgc.h"
#include "adapters/libgc/unhookable.h"
#include "advice/advisor.h"
#include "system/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

/* The release of libgc whose behaviour we implement, in any patch level. */
#define KNOWN_MAJOR 8
#define KNOWN_MINOR 2

/* Our side tables, and a claimed frame for each size class, take up to about this much more memory
 * than libgc needs. The heap must be able to borrow it. */
#define POOL_MIN (2 * MIB)

#define OVERRULED " (GCADVISOR_SURPLUS overrules that)"

#define FOUND(...) (snprintf(reason, GCA_COLLECTOR_REASON_MAX, __VA_ARGS__), true)

/* With these the program would crash on our collector, or lose something that it asked for. */
static bool find_conflict(const char *collector, char *reason)
{
    char name[ABI_NAME_MAX];

    if (abi_real.is_init_called())
        return FOUND("its libgc had already been initialised, and may hold objects");
    if (abi_real.get_find_leak() || getenv("GC_FIND_LEAK"))
        return FOUND("it uses libgc to find leaks");
    if (abi_find_unsupported_import(name))
        return FOUND("it uses %s, which %s lacks", name, collector);
    return false;
}

/* With these the program may well run, so a user who names the collector gets it. */
static bool find_risk(const char *collector, char *reason)
{
    unsigned version = abi_real.get_version(), major = version >> 16, minor = version >> 8 & 0xff;
    char name[ABI_NAME_MAX];

    if (major != KNOWN_MAJOR || minor != KNOWN_MINOR)
        return FOUND("its libgc is version %u.%u, and %s implements %d.%d", major, minor, collector,
                     KNOWN_MAJOR, KNOWN_MINOR);
    if (abi_find_unsupported_function(name))
        return FOUND("its libgc has %s, which %s lacks and a library loaded later might call", name,
                     collector);
    if (abi_malloc_may_use_libgc())
        return FOUND("it defines its own malloc, which may come to call libgc");

    /* Some of the program's calls may go to that copy, which knows nothing of our objects. */
    const char *holder = find_unhookable_libgc((uintptr_t)abi_real.is_disabled);
    return holder && FOUND("there is a second copy of libgc in %s", holder);
}

/* What the heaps here may borrow. The advisor that measures it has no daemon and no log, so that no
 * heap is shown that never runs. */
static uint64_t measure_pool(void)
{
    struct gca_options options = {.size = sizeof(options)};
    struct gca_settings settings;
    struct gca_advisor *advisor;
    char complaint[GCA_COMPLAINT_MAX];

    gca_settings_read(&options, &settings, complaint);
    settings.address = (struct sockaddr_un){0};
    settings.log_path = NULL;
    if (gca_advisor_create(&options, &settings, &advisor) < 0)
        return 0;
    uint64_t bytes = gca_advisor_summary(advisor).pool_bytes;
    gca_unregister(advisor);
    return bytes;
}

/* Without surplus memory the heap must be no larger than libgc's, which only libgc can ensure. */
static bool find_shortage(char *reason)
{
    struct rlimit addresses;

    if (getrlimit(RLIMIT_AS, &addresses) == 0 && addresses.rlim_cur != RLIM_INFINITY &&
        !secure_getenv("GCADVISOR_SURPLUS"))
        return FOUND("our collector would reserve half of its RLIMIT_AS" OVERRULED);
    return measure_pool() < POOL_MIN &&
           FOUND(
               "its memory limit is hidden, or leaves less surplus than the %s that our collector "
               "needs" OVERRULED,
               SIZE_TEXT(POOL_MIN));
}

bool abi_find_obstacle(const char *collector, bool cautious, char reason[GCA_COLLECTOR_REASON_MAX])
{
    return find_conflict(collector, reason) || (cautious && find_risk(collector, reason)) ||
           find_shortage(reason);
}
