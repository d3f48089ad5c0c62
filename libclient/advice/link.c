/* Connects to the daemon, detects a lost connection, and reconnects with exponential back-off. */
#include "advice/link.h"

#include "system/text.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* A daemon normally sends its welcome within this time. */
#define FIRST_POLL_NS MILLISECOND
/* The back-off starts short, so that a restarted daemon is joined soon. Its maximum bounds both the
 * cost of running without a daemon and the delay in joining a new one. */
#define FIRST_RETRY_NS (50 * MILLISECOND)
#define RETRY_MAX_NS SECOND
/* The cause of a refusal, such as a quota or a version, seldom goes away soon. */
#define RETRY_REFUSED_NS (10 * SECOND)
/* A peer that floods the socket cannot hold up the program for longer than this many reads. */
#define MESSAGES_PER_CALL 16
/* Bounds the reports that queue up for a daemon that is not reading. */
#define REPORTS_MAX 64

void gca_link_init(struct gca_link *link, const struct sockaddr_un *address, const char *name,
                   const char *collector, const char *collector_reason)
{
    *link = (struct gca_link){
        .address = *address,
        .registration.header = GCA_HEADER(GCA_MESSAGE_REGISTER, struct gca_registration),
    };
    gca_text_clean(link->registration.name, GCA_NAME_MAX, name, GCA_REQUEST_MAX);
    gca_text_clean(link->registration.collector, GCA_COLLECTOR_MAX, collector, GCA_REQUEST_MAX);
    gca_text_clean(link->registration.collector_reason, GCA_COLLECTOR_REASON_MAX, collector_reason,
                   GCA_REQUEST_MAX);
}

static void back_off(struct gca_link *link, uint64_t first_ns, uint64_t now_ns)
{
    link->back_off_ns = clamp(2 * link->back_off_ns, first_ns, RETRY_MAX_NS);
    link->retry_ns = now_ns + link->back_off_ns;
}

void gca_link_disown(struct gca_link *link)
{
    if (link->page)
        munmap(link->page, GCA_PAGE_BYTES);
    link->page = NULL;
    link->retry_ns = 0;
    gca_checked_fd_close(&link->socket);
}

void gca_link_end(struct gca_link *link)
{
    int fd = gca_checked_fd_get(&link->socket);

    if (fd >= 0)
        shutdown(fd, SHUT_RDWR);
    gca_link_disown(link);
}

static bool connect_and_register(struct gca_link *link)
{
    int fd = gca_socket_connect(&link->address, SOCK_NONBLOCK);

    if (fd < 0)
        return false;
    /* The result is ignored. If the daemon has already closed the connection, the next read finds
     * first the refusal that explains why, and then the end. */
    send(fd, &link->registration, sizeof(link->registration), MSG_NOSIGNAL);
    return gca_checked_fd_adopt(&link->socket, fd) == 0;
}

/* The size must be sealed. Otherwise the sender could truncate the file, and our next access to the
 * page would raise SIGBUS. */
static struct gca_page *map_page(int fd)
{
    struct stat status;
    int seals = fcntl(fd, F_GET_SEALS);

    if (seals < 0 || !(seals & F_SEAL_SHRINK) || fstat(fd, &status) < 0 ||
        status.st_size < GCA_PAGE_BYTES)
        return NULL;
    void *page = mmap(NULL, GCA_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return page == MAP_FAILED ? NULL : page;
}

/* Returns the message's length. The first descriptor sent with it goes to *passed, or -1. */
static ssize_t receive(int fd, struct gca_refusal *message, int *passed)
{
    union {
        struct cmsghdr align;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control;
    struct iovec part = {message, sizeof(*message)};
    struct msghdr envelope = {
        .msg_iov = &part,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = CMSG_LEN(sizeof(int)),
    };

    *passed = -1;
    ssize_t length = recvmsg(fd, &envelope, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    struct cmsghdr *rights = length >= 0 ? CMSG_FIRSTHDR(&envelope) : NULL;
    if (rights && rights->cmsg_type == SCM_RIGHTS && rights->cmsg_len == CMSG_LEN(sizeof(int)))
        memcpy(passed, CMSG_DATA(rights), sizeof(int));
    return length;
}

static enum gca_link_event take_messages(struct gca_link *link, int fd)
{
    enum gca_link_event event = GCA_LINK_UNCHANGED;

    for (int i = 0; i < MESSAGES_PER_CALL; i++) {
        struct gca_refusal message = {0};
        int passed;
        ssize_t length = receive(fd, &message, &passed);
        bool welcome = message.header.type == GCA_MESSAGE_WELCOME && !link->page;

        if (welcome && passed >= 0 && message.header.version == GCA_PROTOCOL_VERSION)
            link->page = map_page(passed);
        if (passed >= 0)
            close(passed);
        if (length < 0 && errno == ECONNRESET)
            continue; /* A refusal may still be queued. */
        if (length < 0 && (errno == EAGAIN || errno == EINTR))
            break;
        if (length <= 0 || (welcome && !link->page))
            return GCA_LINK_LOST;
        if (message.header.type == GCA_MESSAGE_REFUSAL) {
            gca_text_clean(link->refusal, sizeof(link->refusal), message.text,
                           sizeof(message.text));
            return GCA_LINK_REFUSED;
        }
        if (welcome)
            event = GCA_LINK_JOINED;
    }
    return event;
}

enum gca_link_event gca_link_poll(struct gca_link *link, uint64_t now_ns)
{
    if (!link->socket.held && !link->page) {
        if (now_ns < link->retry_ns)
            return GCA_LINK_UNCHANGED;
        bool connected = connect_and_register(link);
        if (connected)
            link->back_off_ns = link->reports = 0;
        back_off(link, connected ? FIRST_POLL_NS : FIRST_RETRY_NS, now_ns);
        return connected ? GCA_LINK_CONNECTED : GCA_LINK_UNCHANGED;
    }

    int fd = gca_checked_fd_get(&link->socket);
    enum gca_link_event event = fd < 0 ? GCA_LINK_LOST : take_messages(link, fd);

    if (event == GCA_LINK_JOINED) {
        link->back_off_ns = 0;
    } else if (event == GCA_LINK_UNCHANGED) {
        if (!link->page && now_ns >= link->retry_ns)
            back_off(link, FIRST_POLL_NS, now_ns);
    } else {
        gca_link_end(link);
        back_off(link, FIRST_RETRY_NS, now_ns);
        if (event == GCA_LINK_REFUSED)
            link->retry_ns = now_ns + RETRY_REFUSED_NS;
    }
    return event;
}

static void send_message(struct gca_link *link, const struct gca_header *message)
{
    int fd = gca_checked_fd_get(&link->socket);

    if (fd >= 0)
        send(fd, message, message->size, MSG_DONTWAIT | MSG_NOSIGNAL);
}

void gca_link_notify(struct gca_link *link)
{
    send_message(link, &GCA_HEADER(GCA_MESSAGE_NOTIFY, struct gca_header));
}

void gca_link_report(struct gca_link *link, const struct gca_statistics *statistics,
                     const struct gca_decision *last_decision)
{
    if (link->page || !link->socket.held || link->reports == REPORTS_MAX)
        return;
    struct gca_report report = {GCA_HEADER(GCA_MESSAGE_REPORT, struct gca_report), *last_decision,
                                *statistics};
    link->reports++;
    send_message(link, &report.header);
}
