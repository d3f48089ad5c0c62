/* Makes the page for `gcadvisorctl run --summary`, and sends it. It keeps no descriptor open. */
#include "advice/summary_link.h"

#include "policy/tuning.h"
#include "system/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

void gca_summary_link_init(struct gca_summary_link *link, const char *name)
{
    size_t length = name ? strlen(name) : 0;

    *link = (struct gca_summary_link){.address.sun_family = AF_UNIX};
    if (length == 0 || length >= sizeof(link->address.sun_path))
        return;
    memcpy(link->address.sun_path + 1, name, length);
    link->address_length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

static int map_page(struct gca_summary_link *link, int fd)
{
    struct rlimit limit;

    /* A file that grows past this limit brings a signal that ends the program. */
    if (getrlimit(RLIMIT_FSIZE, &limit) < 0 || limit.rlim_cur < GCA_PAGE_BYTES)
        return -EFBIG;
    if (ftruncate(fd, GCA_PAGE_BYTES) < 0 || fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK) < 0)
        return -errno;
    void *page = mmap(NULL, GCA_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED)
        return -errno;
    link->page = page;
    link->collect_orders = 0;
    link->page->inherited_collections = link->inherited_collections;
    link->page->inherited_pause_ns = link->inherited_pause_ns;
    return 0;
}

static int send_page(struct gca_summary_link *link, struct gca_registration registration,
                     int page_fd)
{
    union {
        struct cmsghdr align;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {0};
    struct msghdr envelope = {
        .msg_name = &link->address,
        .msg_namelen = link->address_length,
        .msg_iov = &(struct iovec){&registration, sizeof(registration)},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };
    struct cmsghdr *rights = CMSG_FIRSTHDR(&envelope);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    rights->cmsg_len = CMSG_LEN(sizeof(int));
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(rights), &page_fd, sizeof(int));
    int error = sendmsg(fd, &envelope, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
    close(fd);
    return error;
}

void gca_summary_link_join(struct gca_summary_link *link,
                           const struct gca_registration *registration)
{
    if (!link->address_length || link->page)
        return;
    /* glibc has no wrapper before 2.27. */
    int fd = (int)syscall(SYS_memfd_create, "gcadvisor-summary", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    int error = fd < 0 ? -errno : map_page(link, fd);

    if (!error)
        error = send_page(link, *registration, fd);
    if (fd >= 0)
        close(fd);
    if (!error)
        return;
    gca_summary_link_close(link);
    if (error != -EAGAIN && !gca_is_shortage(error))
        link->address_length = 0;
}

bool gca_summary_link_take_order(struct gca_summary_link *link)
{
    uint64_t before = link->collect_orders;

    if (link->page)
        link->collect_orders = atomic_load(&link->page->collect_orders);
    return link->collect_orders != before;
}

uint64_t gca_summary_link_held(const struct gca_summary_link *link, uint64_t live_bytes)
{
    uint64_t held = link->page ? atomic_load(&link->page->held_bytes) : 0;

    return held ? max_u64(held, sat_add(live_bytes, live_bytes / ASSURED_DIVISOR)) : UNLIMITED;
}

void gca_summary_link_leave_parent(struct gca_summary_link *link,
                                   const struct gca_statistics *statistics)
{
    gca_summary_link_close(link);
    link->inherited_collections = statistics->collections;
    link->inherited_pause_ns = statistics->pause_total_ns;
}

void gca_summary_link_close(struct gca_summary_link *link)
{
    if (link->page)
        munmap(link->page, GCA_PAGE_BYTES);
    link->page = NULL;
}
