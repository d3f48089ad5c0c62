/* Applies those of libgc's environment variables that have a meaning for our collector. */
#include "adapters/libgc-abi/options.h"

#include "system/error.h"
#include "system/text.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* Less the umask, as libgc creates it. */
#define LOG_FILE_MODE 0644

struct abi_options abi_options;

static unsigned count_from(const char *variable)
{
    const char *text = secure_getenv(variable);
    uint64_t count;

    return text && gca_count_parse(text, &count) == 0 ? (unsigned)min_u64(count, UINT_MAX) : 0;
}

static void open_log(void)
{
    const char *path = secure_getenv("GC_LOG_FILE");

    if (!path)
        return;
    int descriptor = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, LOG_FILE_MODE);
    if (descriptor < 0)
        gca_warn("its GC_LOG_FILE cannot be opened, so the log goes to standard error");
    else
        abi_real.set_log_fd(descriptor);
}

void abi_options_open(void)
{
    const char *unmap = secure_getenv("GC_FORCE_UNMAP_ON_GCOLLECT");

    abi_options.prints_statistics =
        secure_getenv("GC_PRINT_STATS") || secure_getenv("GC_PRINT_VERBOSE_STATS");
    abi_options.dumps_regularly = secure_getenv("GC_DUMP_REGULARLY");
    abi_options.refuses_incremental = secure_getenv("GC_DISABLE_INCREMENTAL");
    abi_options.markers_from_environment = count_from("GC_MARKERS");
    abi_options.processors = count_from("GC_NPROCS");
    if (secure_getenv("GC_ALL_INTERIOR_POINTERS"))
        abi_real.set_all_interior_pointers(true);
    if (unmap)
        abi_real.set_force_unmap_on_gcollect(strcmp(unmap, "0") != 0);
    open_log();
    abi_options_apply_protection();
}

void abi_options_apply_protection(void)
{
    ABI_LOCKED;

    if (abi_real.get_pages_executable() && !gca_arena_make_executable(&abi_heap->arena))
        gca_warn("the kernel refused to make its heap executable");
}

unsigned abi_options_markers(void)
{
    if (abi_options.markers_from_environment)
        return abi_options.markers_from_environment;
    return abi_options.markers_from_program ? abi_options.markers_from_program
                                            : abi_options.processors;
}
