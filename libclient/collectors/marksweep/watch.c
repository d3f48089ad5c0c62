/* Asynchronous userfaultfd write-protection (Linux 6.7), and soft-dirty bits. */
#include "collectors/marksweep/watch.h"

#include "system/lines.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's interface, which older headers lack. */
#define FEATURE_WP_UNPOPULATED (1U << 13)
#define FEATURE_WP_ASYNC (1U << 15)
#define SCAN_CHECK_WPASYNC 2U
#define CATEGORY_WRITTEN 2U
#define ENTRY_SOFT_DIRTY (UINT64_C(1) << 55)

struct scan_request {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, required, any_of, returned;
};

struct scan_region {
    uint64_t start, end, categories;
};

#define SCAN_PAGEMAP _IOWR('f', 16, struct scan_request)

#define BATCH 256

typedef void written_handler(void *context, uint64_t offset, uint64_t end);

static uint64_t page_bytes(void)
{
    return (uint64_t)getpagesize();
}

static bool open_userfaultfd(struct gca_watch *watch)
{
    struct uffdio_api api = {UFFD_API, FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED};
    struct uffdio_register range = {{(uintptr_t)watch->arena->base, watch->arena->bytes},
                                    UFFDIO_REGISTER_MODE_WP};
    int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);

    watch->source = GCA_DIRTY_USERFAULTFD;
    return gca_checked_fd_adopt(&watch->control, fd) == 0 && page_bytes() <= GCA_FRAME &&
           ioctl(watch->control.number, UFFDIO_API, &api) == 0 &&
           ioctl(watch->control.number, UFFDIO_REGISTER, &range) == 0;
}

static bool read_entries(const struct gca_watch *watch, uintptr_t address, uint64_t *entries,
                         uint64_t count)
{
    return syscall(SYS_pread64, watch->pagemap.number, entries, count * sizeof(*entries),
                   address / page_bytes() * sizeof(*entries)) == (long)(count * sizeof(*entries));
}

static bool canary_is_dirty(const struct gca_watch *watch)
{
    uint64_t entry = 0;

    return read_entries(watch, (uintptr_t)watch->canary, &entry, 1) && entry & ENTRY_SOFT_DIRTY;
}

/* A kernel without the bits accepts the order to clear them, so they are tried out. */
bool gca_watch_restart(struct gca_watch *watch)
{
    bool clean = syscall(SYS_write, watch->control.number, "4", 1) == 1 && !canary_is_dirty(watch);

    *watch->canary = 1;
    return clean && canary_is_dirty(watch);
}

static bool open_soft_dirty(struct gca_watch *watch)
{
    watch->source = GCA_DIRTY_SOFT;
    return canary_is_dirty(watch) &&
           gca_checked_fd_adopt(&watch->control,
                                open("/proc/thread-self/clear_refs", O_WRONLY | O_CLOEXEC)) == 0 &&
           gca_watch_restart(watch);
}

/* A filter may end the process for a call that it does not expect; systemd's do so by default. */
static bool is_filtered(void)
{
    uint64_t mode = 0;

    gca_scan_file("/proc/thread-self", "status", &(struct gca_key){"Seccomp", &mode}, 1);
    return mode != 0;
}

static bool map_canary(struct gca_watch *watch)
{
    char *page = gca_map_table(page_bytes());

    if (!(watch->canary = page))
        return false;
    *page = 1;
    return madvise(page, page_bytes(), MADV_WIPEONFORK) == 0;
}

bool gca_watch_open(struct gca_watch *watch, const struct gca_arena *arena,
                    enum gca_dirty_source wanted)
{
    if (watch->refused)
        return false;
    gca_watch_close(watch);
    watch->arena = arena;
    errno = 0;
    if (map_canary(watch) &&
        gca_checked_fd_adopt(&watch->pagemap, open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC)) ==
            0) {
        if ((wanted == GCA_DIRTY_USERFAULTFD || (wanted == GCA_DIRTY_KERNEL && !is_filtered())) &&
            open_userfaultfd(watch))
            return true;
        if (wanted != GCA_DIRTY_USERFAULTFD && open_soft_dirty(watch))
            return true;
    }
    watch->refused = !gca_is_shortage(-errno);
    gca_watch_close(watch);
    return false;
}

void gca_watch_close(struct gca_watch *watch)
{
    gca_checked_fd_close(&watch->control);
    gca_checked_fd_close(&watch->pagemap);
    if (watch->canary)
        syscall(SYS_munmap, watch->canary, page_bytes());
    watch->canary = NULL;
}

static bool is_ours(struct gca_watch *watch)
{
    return watch->canary && *watch->canary && gca_checked_fd_get(&watch->control) >= 0;
}

bool gca_watch_is_open(struct gca_watch *watch)
{
    return is_ours(watch) && gca_checked_fd_get(&watch->pagemap) >= 0;
}

bool gca_watch_protect(struct gca_watch *watch, uint64_t offset, uint64_t end, bool on)
{
    if (watch->source != GCA_DIRTY_USERFAULTFD)
        return watch->source == GCA_DIRTY_SOFT;
    struct uffdio_writeprotect range = {{(uintptr_t)watch->arena->base + offset, end - offset},
                                        on ? UFFDIO_WRITEPROTECT_MODE_WP
                                           : UFFDIO_WRITEPROTECT_MODE_DONTWAKE};

    return is_ours(watch) && ioctl(watch->control.number, UFFDIO_WRITEPROTECT, &range) == 0;
}

static bool read_protection(const struct gca_watch *watch, uint64_t end, written_handler *written,
                            void *context)
{
    struct scan_region regions[BATCH];
    uintptr_t base = (uintptr_t)watch->arena->base;
    struct scan_request request = {sizeof(request),
                                   SCAN_CHECK_WPASYNC,
                                   base,
                                   base + end,
                                   .regions = (uintptr_t)regions,
                                   .region_count = BATCH,
                                   .required = CATEGORY_WRITTEN,
                                   .returned = CATEGORY_WRITTEN};

    for (; request.start < request.end; request.start = request.walk_end) {
        int count = ioctl(watch->pagemap.number, SCAN_PAGEMAP, &request);

        if (count < 0 || request.walk_end <= request.start)
            return false;
        for (int i = 0; i < count; i++)
            written(context, regions[i].start - base, regions[i].end - base);
    }
    return true;
}

/* Anyone may clear the bits, such as another heap. The canary is then clean too. */
static bool read_soft_dirty(const struct gca_watch *watch, uint64_t end, written_handler *written,
                            void *context)
{
    uint64_t entries[2 * BATCH], page = page_bytes();

    for (uint64_t offset = 0; offset < end;) {
        uint64_t count = least((end - offset + page - 1) / page, COUNT_OF(entries));

        if (!read_entries(watch, (uintptr_t)watch->arena->base + offset, entries, count))
            return false;
        for (uint64_t i = 0; i < count; i++, offset += page)
            if (entries[i] & ENTRY_SOFT_DIRTY)
                written(context, offset, offset + page);
    }
    return canary_is_dirty(watch);
}

bool gca_watch_read(struct gca_watch *watch, uint64_t end, written_handler *written, void *context)
{
    return gca_watch_is_open(watch) &&
           (watch->source == GCA_DIRTY_SOFT ? read_soft_dirty : read_protection)(watch, end,
                                                                                 written, context);
}
