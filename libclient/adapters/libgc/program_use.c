/* Counts finalizers, pre-expanded heap, static roots, and allocation with collection disabled. */
#include "adapters/libgc/program_use.h"

#include "adapters/libgc/libgc.h"
#include "adapters/libgc/loaded_objects.h"

#include <stdatomic.h>
#include <string.h>

/* libgc collects, and does not grow, if a cycle registered a finalizer for every so many bytes. */
#define BYTES_PER_FINALIZER 10000
/* Fewer finalizers than this, early in a cycle, say nothing about the rest of it. */
#define FINALIZERS_MIN 4

static uint64_t root_bytes;
static bool has_unhooked_finalizers;
static _Atomic uint64_t finalizers; /* registered in this cycle */
static _Atomic uint64_t expanded_bytes;
static _Atomic uint64_t disabled_from_bytes = UNLIMITED; /* the allocation count at GC_disable */
static _Atomic uint64_t disabled_bytes; /* the most allocated while collection was disabled */
static atomic_bool observes_deaths, had_many_finalizers, calls_collect_a_little;

/*
 * Notes the imports by which a program can learn of an object's death without a registration hook.
 */
static bool note_import(const char *name, void *unused)
{
    (void)unused;
    has_unhooked_finalizers |= strstr(name, "disclaim") || strstr(name, "finalized");
    if (has_unhooked_finalizers || strstr(name, "toggleref") || strcmp(name, "GC_is_marked") == 0)
        observes_deaths = true;
    return false;
}

/* Static roots are the writable segments, less the parts that become read-only after relocation. */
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
    loaded_object_find_import(object, "GC_", note_import, unused);
    return 0;
}

void program_use_start(void)
{
    root_bytes = 0;
    dl_iterate_phdr(inspect, NULL);
}

void program_use_note_registration(bool finalizer)
{
    atomic_store_explicit(&observes_deaths, true, memory_order_relaxed);
    /* The count need not be exact, so it is not worth an atomic addition. */
    if (finalizer)
        atomic_store_explicit(&finalizers,
                              atomic_load_explicit(&finalizers, memory_order_relaxed) + 1,
                              memory_order_relaxed);
}

bool program_use_has_unhooked_finalizers(void)
{
    return has_unhooked_finalizers;
}

void program_use_note_expansion(uint64_t bytes)
{
    expanded_bytes += bytes;
}

void program_use_note_collect_a_little(void)
{
    atomic_store_explicit(&calls_collect_a_little, true, memory_order_relaxed);
}

void program_use_note_disabled(uint64_t allocated_bytes)
{
    atomic_store_explicit(&disabled_from_bytes, allocated_bytes, memory_order_relaxed);
}

/* GC_dlopen disables collection without our hook, and enables it through the hook.
 * disabled_from_bytes is then UNLIMITED, so nothing is counted. */
void program_use_note_enabled(uint64_t allocated_bytes)
{
    uint64_t bytes = sat_sub(allocated_bytes, atomic_exchange(&disabled_from_bytes, UNLIMITED));

    if (bytes > disabled_bytes)
        disabled_bytes = bytes;
}

static bool has_many_finalizers(uint64_t allocated_bytes)
{
    return finalizers >= max_u64(allocated_bytes / BYTES_PER_FINALIZER, FINALIZERS_MIN);
}

void program_use_end_cycle(uint64_t allocated_bytes)
{
    had_many_finalizers = has_many_finalizers(allocated_bytes);
    finalizers = 0;
}

void program_use_describe(struct gca_stock_facts *facts, struct program_use_settings settings,
                          uint64_t allocated_bytes)
{
    facts->root_bytes = settings.no_dls ? 0 : root_bytes;
    facts->preexpanded_bytes = calls_collect_a_little ? 0 : expanded_bytes;
    facts->disabled_bytes = disabled_bytes;
    facts->collects_when_full =
        settings.dont_expand || had_many_finalizers || has_many_finalizers(allocated_bytes);
    facts->grows_once = settings.version >= LIBGC_GROWS_ONCE_FROM;
    facts->observes_deaths = observes_deaths;
}
