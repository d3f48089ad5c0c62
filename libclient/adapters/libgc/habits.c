/* Counts finalizers, reserved heap, static roots and stretches without collection. */
#include "adapters/libgc/habits.h"

#include "adapters/libgc/libgc.h"
#include "adapters/libgc/loaded.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* libgc collects rather than grows if it has a new finalizer for so many bytes allocated. */
#define BYTES_PER_FINALIZER 10000
/* Fewer than this at the start of a cycle say nothing of the rest of it. */
#define FINALIZERS_MIN 4

/* Measuring that no sign of growth calls for takes at most this part of the time. */
#define MEASURING_DIVISOR 8
/* About what reading a limit's files takes. */
#define MEASURING_FIRST_NS (MILLISECOND / 20)

static uint64_t root_bytes;
static bool registers_unseen;
static _Atomic uint64_t finalizers, reserved_bytes, disabled_from_bytes = UNLIMITED, disabled_bytes;
static _Atomic uint64_t step_bytes = UNLIMITED, looked_ns;
static _Atomic uint64_t measured_bytes, least_usage_bytes, measured_ns,
    measuring_ns = MEASURING_FIRST_NS;
static atomic_bool observes_deaths, had_many_finalizers, polls;

/* Notes the ways to learn of an object's death that pass through no registration of ours. */
static bool note_import(const char *name, void *unused)
{
    (void)unused;
    registers_unseen |= strstr(name, "disclaim") || strstr(name, "finalized");
    if (registers_unseen || strstr(name, "toggleref") || strcmp(name, "GC_is_marked") == 0)
        observes_deaths = true;
    return false;
}

static int inspect(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];

        if (part->p_type == PT_LOAD && part->p_flags & PF_W)
            root_bytes += part->p_memsz;
        else if (part->p_type == PT_GNU_RELRO)
            root_bytes -= part->p_memsz;
    }
    loaded_find_import(object, "GC_", note_import, unused);
    return 0;
}

void habits_start(void)
{
    root_bytes = 0;
    dl_iterate_phdr(inspect, NULL);
}

/* What the process has touched so far, or at least risen by: a huge page is only one fault. */
static uint64_t touched_bytes(void)
{
    struct rusage usage = {0};

    getrusage(RUSAGE_SELF, &usage);
    return (uint64_t)usage.ru_minflt * (uint64_t)getpagesize() + (uint64_t)usage.ru_maxrss * KIB;
}

/* The clock says whether a step can have been taken. Page faults say whether the process took it,
 * and the cgroup's usage whether a file in memory did. Page cache can hide the latter, so memory is
 * also measured as often as can be afforded. */
static bool is_measuring_due(struct gca_advisor *advisor)
{
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC), step = step_bytes;

    if (step == UNLIMITED ||
        now_ns < looked_ns + scaled(step, (double)SECOND / FASTEST_BYTES_PER_SECOND))
        return false;
    looked_ns = now_ns;

    uint64_t touched = touched_bytes(), usage = gca_advisor_glance(advisor);
    least_usage_bytes = least(least_usage_bytes, usage);
    if (touched - measured_bytes < step && minus(usage, least_usage_bytes) < step &&
        now_ns < measured_ns + measuring_ns * MEASURING_DIVISOR)
        return false;
    measured_bytes = touched;
    least_usage_bytes = usage;
    measured_ns = now_ns;
    return true;
}

bool habits_note_registration(struct gca_advisor *advisor, bool finalizer)
{
    atomic_store_explicit(&observes_deaths, true, memory_order_relaxed);
    if (finalizer)
        atomic_fetch_add_explicit(&finalizers, 1, memory_order_relaxed);
    return is_measuring_due(advisor);
}

/* A measurement that led to a collection says nothing of the next one's cost, so the figure at most
 * doubles. */
void habits_note_measured(void)
{
    measuring_ns = least(clock_ns(CLOCK_MONOTONIC) - measured_ns, 2 * measuring_ns);
}

bool habits_registers_unseen(void)
{
    return registers_unseen;
}

void habits_set_measuring_step(uint64_t bytes)
{
    atomic_store_explicit(&step_bytes, bytes, memory_order_relaxed);
}

void habits_note_reserve(uint64_t bytes)
{
    reserved_bytes += bytes;
}

void habits_note_poll(void)
{
    atomic_store_explicit(&polls, true, memory_order_relaxed);
}

void habits_note_disabled(uint64_t allocated_bytes)
{
    atomic_store_explicit(&disabled_from_bytes, allocated_bytes, memory_order_relaxed);
}

/* GC_dlopen disables collection unseen, and enables it through us. */
void habits_note_enabled(uint64_t allocated_bytes)
{
    uint64_t bytes = minus(allocated_bytes, atomic_exchange(&disabled_from_bytes, UNLIMITED));

    if (bytes > disabled_bytes)
        disabled_bytes = bytes;
}

static bool has_many_finalizers(uint64_t allocated_bytes)
{
    return finalizers >= most(allocated_bytes / BYTES_PER_FINALIZER, FINALIZERS_MIN);
}

void habits_end_cycle(uint64_t allocated_bytes)
{
    had_many_finalizers = has_many_finalizers(allocated_bytes);
    finalizers = 0;
}

void habits_describe(struct gca_stock_facts *facts, struct habits_settings settings,
                     uint64_t allocated_bytes)
{
    facts->root_bytes = settings.no_dls ? 0 : root_bytes;
    facts->reserved_bytes = polls ? 0 : reserved_bytes;
    facts->disabled_bytes = disabled_bytes;
    facts->collects_when_full =
        settings.dont_expand || had_many_finalizers || has_many_finalizers(allocated_bytes);
    facts->grows_once = settings.version >= LIBGC_GROWS_ONCE_FROM;
    facts->observes_deaths = observes_deaths;
}
