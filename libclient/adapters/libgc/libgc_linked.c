/* The table of libgc's functions for a program that links the adapter and libgc statically. The
 * linker's --wrap sends the program's calls to the hooks, and ours to the real functions. */
#include "adapters/libgc/libgc.h"
#include "adapters/libgc/unreachable.h"

/* NOLINTBEGIN(bugprone-macro-parentheses, bugprone-reserved-identifier): these are declarations. */
#define DECLARE_REAL(result, name, parameters)                                                     \
    __attribute__((weak)) result __real_GC_##name parameters;
#define DECLARE_OPTIONAL(result, name, parameters)                                                 \
    __attribute__((weak)) result GC_##name parameters;
#define DECLARE_REQUIRED(result, name, parameters) result GC_##name parameters;
/* NOLINTEND(bugprone-macro-parentheses, bugprone-reserved-identifier) */
#define BIND_REAL(result, name, parameters) .name = __real_GC_##name,
#define BIND(result, name, parameters) .name = GC_##name,

/* The required functions bring in every member of libgc's archive that the weak ones are in. */
LIBGC_INTERPOSED(DECLARE_REAL)
LIBGC_OPTIONAL(DECLARE_OPTIONAL)
LIBGC_REQUIRED(DECLARE_REQUIRED)
extern void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;

struct libgc libgc = {.least_plausible_heap_addr = &GC_least_plausible_heap_addr,
                      .greatest_plausible_heap_addr = &GC_greatest_plausible_heap_addr,
                      .found = true,
                      LIBGC_INTERPOSED(BIND_REAL) LIBGC_OPTIONAL(BIND) LIBGC_REQUIRED(BIND)};

bool libgc_search(void)
{
    return true;
}

void libgc_on_load(void)
{
    static const char fingerprint[] = ADAPTER_FINGERPRINT;

    /* Keeps the text in the program. */
    __asm__ volatile("" : : "r"(fingerprint));
}

void libgc_explain_choice(void)
{
}
