/* The system calls behind dirty_pages.h. */
#include "collectors/marksweep/dirty_pages.h"

#include "system/pages.h"
#include "system/process.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's interface for userfaultfd, PAGEMAP_SCAN and pagemap, which older headers lack, and
 * musl comes without. */
#define UFFD_API 0xAAU
#define USER_MODE_ONLY 1
#define REGISTER_MODE_WP 2U
#define PROTECT_MODE_WP 1U
#define PROTECT_MODE_DONTWAKE 2U
#define FEATURE_WP_UNPOPULATED (1U << 13)
#define FEATURE_WP_ASYNC (1U << 15)
#define SCAN_CHECK_WPASYNC 2U
#define CATEGORY_WRITTEN 2U
#define ENTRY_SOFT_DIRTY (UINT64_C(1) << 55)

struct api_request {
    uint64_t api, features, ioctls;
};

struct register_request {
    uint64_t start, bytes, mode, ioctls;
};

struct protect_request {
    uint64_t start, bytes, mode;
};

struct scan_request {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, required, any_of, returned;
};

struct scan_region {
    uint64_t start, end, categories;
};

#define AGREE_ON_API _IOWR(UFFD_API, 0x3F, struct api_request)
#define REGISTER_RANGE _IOWR(UFFD_API, 0, struct register_request)
#define PROTECT_RANGE _IOWR(UFFD_API, 6, struct protect_request)
#define SCAN_PAGEMAP _IOWR('f', 16, struct scan_request)

/* Written to clear_refs, this clears the soft-dirty bits. */
#define CLEAR_SOFT_DIRTY "4"

/* What one system call returns. The buffers are on the stack, and take a few KiB each. */
#define REGIONS_PER_CALL 256
#define ENTRIES_PER_CALL 512

static uint64_t page_bytes(void)
{
    return (uint64_t)getpagesize();
}

static bool open_userfaultfd(struct gca_dirty_pages *pages)
{
    struct api_request api = {UFFD_API, FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED};
    struct register_request range = {(uintptr_t)pages->arena->base, pages->arena->bytes,
                                     REGISTER_MODE_WP};
    int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);

    pages->source = GCA_DIRTY_USERFAULTFD;
    return gca_checked_fd_adopt(&pages->control, fd) == 0 && page_bytes() <= GCA_FRAME &&
           syscall(SYS_ioctl, pages->control.number, AGREE_ON_API, &api) == 0 &&
           syscall(SYS_ioctl, pages->control.number, REGISTER_RANGE, &range) == 0;
}

static bool read_entries(const struct gca_dirty_pages *pages, uintptr_t address, uint64_t *entries,
                         uint64_t count)
{
    return syscall(SYS_pread64, pages->pagemap.number, entries, count * sizeof(*entries),
                   address / page_bytes() * sizeof(*entries)) == (long)(count * sizeof(*entries));
}

static bool canary_is_dirty(const struct gca_dirty_pages *pages)
{
    uint64_t entry = 0;

    return read_entries(pages, (uintptr_t)pages->canary, &entry, 1) && entry & ENTRY_SOFT_DIRTY;
}

/* A kernel without soft-dirty bits still accepts the write, so the canary tests that they work. */
bool gca_dirty_pages_clear_soft_dirty(struct gca_dirty_pages *pages)
{
    bool clean = syscall(SYS_write, pages->control.number, CLEAR_SOFT_DIRTY, 1) == 1 &&
                 !canary_is_dirty(pages);

    *pages->canary = 1;
    return clean && canary_is_dirty(pages);
}

static bool open_soft_dirty(struct gca_dirty_pages *pages)
{
    pages->source = GCA_DIRTY_SOFT;
    return canary_is_dirty(pages) &&
           gca_checked_fd_adopt(&pages->control,
                                open("/proc/thread-self/clear_refs", O_WRONLY | O_CLOEXEC)) == 0 &&
           gca_dirty_pages_clear_soft_dirty(pages);
}

static bool map_canary(struct gca_dirty_pages *pages)
{
    char *page = gca_map_table(page_bytes());

    if (!(pages->canary = page))
        return false;
    *page = 1;
    return gca_wipe_on_fork(page, page_bytes());
}

int gca_dirty_pages_open(struct gca_dirty_pages *pages, const struct gca_arena *arena,
                         enum gca_dirty_source wanted)
{
    gca_dirty_pages_close(pages);
    pages->arena = arena;
    errno = 0;
    if (map_canary(pages) &&
        gca_checked_fd_adopt(&pages->pagemap, open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC)) ==
            0) {
        /* systemd's filters kill the process for calling userfaultfd, by default. */
        if ((wanted == GCA_DIRTY_USERFAULTFD ||
             (wanted == GCA_DIRTY_KERNEL && !gca_has_seccomp_filter())) &&
            open_userfaultfd(pages))
            return 0;
        if (wanted != GCA_DIRTY_USERFAULTFD && open_soft_dirty(pages))
            return 0;
    }
    int error = gca_is_shortage(-errno) ? -EAGAIN : -ENOTSUP;
    gca_dirty_pages_close(pages);
    return error;
}

void gca_dirty_pages_close(struct gca_dirty_pages *pages)
{
    gca_checked_fd_close(&pages->control);
    gca_checked_fd_close(&pages->pagemap);
    if (pages->canary)
        syscall(SYS_munmap, pages->canary, page_bytes());
    pages->canary = NULL;
}

static bool control_is_usable(struct gca_dirty_pages *pages)
{
    return pages->canary && *pages->canary && gca_checked_fd_get(&pages->control) >= 0;
}

bool gca_dirty_pages_is_open(struct gca_dirty_pages *pages)
{
    return control_is_usable(pages) && gca_checked_fd_get(&pages->pagemap) >= 0;
}

bool gca_dirty_pages_protect(struct gca_dirty_pages *pages, uint64_t offset, uint64_t end, bool on)
{
    if (pages->source != GCA_DIRTY_USERFAULTFD)
        return pages->source == GCA_DIRTY_SOFT;
    struct protect_request range = {(uintptr_t)pages->arena->base + offset, end - offset,
                                    on ? PROTECT_MODE_WP : PROTECT_MODE_DONTWAKE};

    return control_is_usable(pages) &&
           syscall(SYS_ioctl, pages->control.number, PROTECT_RANGE, &range) == 0;
}

static bool read_userfaultfd(const struct gca_dirty_pages *pages, uint64_t end,
                             gca_written_handler *written, void *context)
{
    struct scan_region regions[REGIONS_PER_CALL];
    uintptr_t base = (uintptr_t)pages->arena->base;
    struct scan_request request = {sizeof(request),
                                   SCAN_CHECK_WPASYNC,
                                   base,
                                   base + end,
                                   .regions = (uintptr_t)regions,
                                   .region_count = REGIONS_PER_CALL,
                                   .required = CATEGORY_WRITTEN,
                                   .returned = CATEGORY_WRITTEN};

    for (; request.start < request.end; request.start = request.walk_end) {
        long count = syscall(SYS_ioctl, pages->pagemap.number, SCAN_PAGEMAP, &request);

        if (count < 0 || request.walk_end <= request.start)
            return false;
        for (long i = 0; i < count; i++)
            written(context, regions[i].start - base, regions[i].end - base);
    }
    return true;
}

/* Another heap or process may have cleared the bits. The canary is then clean, and this fails. */
static bool read_soft_dirty(const struct gca_dirty_pages *pages, uint64_t end,
                            gca_written_handler *written, void *context)
{
    uint64_t entries[ENTRIES_PER_CALL], page = page_bytes();

    for (uint64_t offset = 0; offset < end;) {
        uint64_t count = min_u64((end - offset + page - 1) / page, COUNT_OF(entries));

        if (!read_entries(pages, (uintptr_t)pages->arena->base + offset, entries, count))
            return false;
        for (uint64_t i = 0; i < count; i++, offset += page)
            if (entries[i] & ENTRY_SOFT_DIRTY)
                written(context, offset, offset + page);
    }
    return canary_is_dirty(pages);
}

bool gca_dirty_pages_read(struct gca_dirty_pages *pages, uint64_t end, gca_written_handler *written,
                          void *context)
{
    return gca_dirty_pages_is_open(pages) &&
           (pages->source == GCA_DIRTY_SOFT ? read_soft_dirty : read_userfaultfd)(pages, end,
                                                                                  written, context);
}
