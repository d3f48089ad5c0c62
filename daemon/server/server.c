/* No call here blocks, whatever the peer does, and all that a peer can make us hold is bounded. */
#include "server/server.h"

#include "core/log.h"
#include "model/registry.h"
#include "model/user.h"
#include "server/requests.h"
#include "server/stall_guard.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define PATIENCE_NS (5 * SECOND)
#define PAUSE_NS (100 * MILLISECOND)
#define ACCEPTS_PER_TURN 16

/* Each heap takes a mapping, and vm.max_map_count is 65530 by default. */
#define CONNECTIONS_MAX 32768
#define CONNECTIONS_FOR_ROOT 8
#define OTHER_DESCRIPTORS 32

static void set_deadline(struct connection *connection, uint64_t delay_ns)
{
    struct daemon *daemon = connection->daemon;

    if (connection->deadline_ns)
        TAILQ_REMOVE(&daemon->waiting, connection, waiting_link);
    connection->deadline_ns = delay_ns ? now() + delay_ns : 0;
    if (!delay_ns)
        return;
    TAILQ_INSERT_TAIL(&daemon->waiting, connection, waiting_link);
    daemon->server_due_ns = least(daemon->server_due_ns, connection->deadline_ns);
}

static void drop_reply(struct connection *connection)
{
    connection->user->replies -= connection->reply != NULL;
    free(connection->reply);
    connection->reply = NULL;
    connection->reply_bytes = connection->reply_sent = connection->reply_capacity = 0;
}

void connection_close(struct connection *connection)
{
    struct daemon *daemon = connection->daemon;

    if (connection->heap)
        heap_free(connection->heap);
    set_deadline(connection, 0);
    drop_reply(connection);
    loop_remove(daemon->loop, &connection->watch);
    guarded_close(connection->watch.fd);
    user_disconnect(daemon, connection->user);
    LIST_REMOVE(connection, link);
    daemon->connection_count--;
    free(connection);
}

static bool send_packet(int fd, const void *packet, size_t bytes)
{
    return send(fd, packet, bytes, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

void connection_refuse(struct connection *connection, const char *format, ...)
{
    struct gca_refusal refusal = {.header = GCA_HEADER(GCA_MESSAGE_REFUSAL, struct gca_refusal)};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(refusal.text, sizeof(refusal.text), format, arguments);
    va_end(arguments);
    send_packet(connection->watch.fd, &refusal, sizeof(refusal));
    log_limited(LOG_NOTICE, "refused pid %d of user %u: %s", (int)connection->pid,
                connection->user->uid, refusal.text);
    connection->daemon->refusals++;
    connection_close(connection);
}

int connection_welcome(struct connection *connection, int page_fd)
{
    struct gca_header welcome = GCA_HEADER(GCA_MESSAGE_WELCOME, struct gca_header);
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {.bytes = {0}};
    struct msghdr envelope = {
        .msg_iov = &(struct iovec){&welcome, sizeof(welcome)},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };

    control.header.cmsg_level = SOL_SOCKET;
    control.header.cmsg_type = SCM_RIGHTS;
    control.header.cmsg_len = CMSG_LEN(sizeof(int));
    memcpy(control.bytes + CMSG_LEN(0), &page_fd, sizeof(int));
    set_deadline(connection, 0);
    /* The kernel raises this to its minimum: a client that never reads holds only a few nudges. */
    setsockopt(connection->watch.fd, SOL_SOCKET, SO_SNDBUF, &(int){0}, sizeof(int));
    return sendmsg(connection->watch.fd, &envelope, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
}

void connection_notify(struct connection *connection)
{
    send_packet(connection->watch.fd, &GCA_HEADER(GCA_MESSAGE_NOTIFY, struct gca_header),
                sizeof(struct gca_header));
}

/* Returns false if it had to close the connection. */
static bool await(struct connection *connection, uint32_t events, uint64_t delay_ns)
{
    set_deadline(connection, delay_ns);
    if (loop_change(connection->daemon->loop, &connection->watch, events) == 0)
        return true;
    connection_close(connection);
    return false;
}

void connection_pause(struct connection *connection)
{
    /* Each of the user's heaps gets one message in after its pause, and all of those are within the
     * rate. */
    await(connection, 0,
          most(PAUSE_NS, connection->user->heaps * SECOND / USER_MESSAGES_PER_SECOND));
}

void connection_append(struct connection *connection, const struct gca_header *message)
{
    if (connection->reply_bytes + message->size > connection->reply_capacity) {
        size_t capacity = 2 * connection->reply_capacity + 4096;
        char *reply = realloc(connection->reply, capacity);

        if (!reply) {
            connection->reply_failed = true;
            return;
        }
        connection->user->replies += connection->reply == NULL;
        connection->reply = reply;
        connection->reply_capacity = capacity;
    }
    memcpy(connection->reply + connection->reply_bytes, message, message->size);
    connection->reply_bytes += message->size;
}

static size_t next_packet_bytes(const struct connection *connection)
{
    size_t bytes = 0;

    while (connection->reply_sent + bytes < connection->reply_bytes) {
        struct gca_header header;

        memcpy(&header, connection->reply + connection->reply_sent + bytes, sizeof(header));
        if (bytes + header.size > GCA_REPLY_MAX)
            break;
        bytes += header.size;
    }
    return bytes;
}

static void send_reply(struct connection *connection)
{
    for (size_t bytes; (bytes = next_packet_bytes(connection)); connection->reply_sent += bytes) {
        if (send_packet(connection->watch.fd, connection->reply + connection->reply_sent, bytes))
            continue;
        if (errno == EAGAIN)
            await(connection, POLLOUT, PATIENCE_NS);
        else
            connection_close(connection);
        return;
    }
    /* What the socket holds is unread too, so the reply counts until the peer hangs up. */
    if (connection->user->privileged)
        connection_close(connection);
    else
        await(connection, 0, PATIENCE_NS);
}

void connection_finish_reply(struct connection *connection)
{
    connection_append(connection, &GCA_HEADER(GCA_MESSAGE_END, struct gca_header));
    if (!connection->user->privileged)
        setsockopt(connection->watch.fd, SOL_SOCKET, SO_SNDBUF, &(int){GCA_REPLY_MAX}, sizeof(int));
    if (connection->reply_failed)
        connection_refuse(connection, "the daemon is out of memory");
    else
        send_reply(connection);
}

static void on_connection_ready(struct watch *watch, uint32_t events)
{
    struct connection *connection = CONTAINER_OF(watch, struct connection, watch);
    char packet[GCA_REQUEST_MAX];
    int flags;

    if (connection->reply && events & POLLOUT) {
        send_reply(connection);
        return;
    }
    if (!(events & watch->events & POLLIN)) {
        connection_close(connection);
        return;
    }
    ssize_t length = guarded_receive(watch->fd, packet, sizeof(packet), &flags);
    if (length == -EAGAIN || length == -EINTR || length == -ECONNRESET)
        return;
    if (flags & MSG_CTRUNC)
        connection_refuse(connection, "the daemon accepts no descriptors");
    else if (flags & MSG_TRUNC)
        connection_refuse(connection, "a message may be at most %d bytes", GCA_REQUEST_MAX);
    else if (length <= 0)
        connection_close(connection);
    else
        request_handle(connection, packet, (size_t)length);
}

/* A connection takes a socket. Unless it is a known process's, it may take a pidfd and a PSI
 * trigger as well. */
static size_t connections_possible(const struct daemon *daemon)
{
    uint64_t spared = 2 * minus(daemon->heap_count, daemon->process_count);

    return clamp(plus(daemon->descriptor_max, spared) / 3, CONNECTIONS_FOR_ROOT + 1,
                 CONNECTIONS_MAX);
}

static bool admit(struct connection *connection)
{
    struct daemon *daemon = connection->daemon;
    struct user *user = connection->user;
    size_t room = connections_possible(daemon) - (user->privileged ? 0 : CONNECTIONS_FOR_ROOT);
    size_t quota = daemon->config.heaps_per_user + USER_OTHER_CONNECTIONS_MAX;

    if (daemon->connection_count > room)
        connection_refuse(connection, "the daemon has reached its limit of %zu connections", room);
    else if (!user->privileged && user->connections > quota)
        connection_refuse(connection, "a user may have at most %zu connections", quota);
    else if (!user_charge(user, 1, now()))
        connection_refuse(connection, "a user may send at most %d messages a second",
                          USER_MESSAGES_PER_SECOND);
    else
        return await(connection, POLLIN, PATIENCE_NS);
    return false;
}

struct connection *server_adopt(struct daemon *daemon, int fd)
{
    struct connection *connection = calloc(1, sizeof(*connection));
    struct ucred peer;

    if (!connection ||
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)}) < 0 ||
        !(connection->user = user_connect(daemon, peer.uid))) {
        free(connection);
        guarded_close(fd);
        return NULL;
    }
    connection->daemon = daemon;
    connection->pid = peer.pid;
    connection->watch = (struct watch){.fd = fd, .ready = on_connection_ready};
    LIST_INSERT_HEAD(&daemon->connections, connection, link);
    daemon->connection_count++;
    return admit(connection) ? connection : NULL;
}

static void on_listener_ready(struct watch *watch, uint32_t events)
{
    struct daemon *daemon = CONTAINER_OF(watch, struct daemon, listener);

    (void)events;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= 0) {
            server_adopt(daemon, fd);
            continue;
        }
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
            /* The socket stays readable, so carrying on would spin. */
            log_limited(LOG_WARNING, "cannot accept a connection: %s", strerror(errno));
            loop_remove(daemon->loop, watch);
            daemon->server_due_ns = least(daemon->server_due_ns, now() + PAUSE_NS);
        }
        return;
    }
}

void server_expire(struct daemon *daemon, uint64_t now_ns)
{
    daemon->server_due_ns = UNLIMITED;
    if (loop_change(daemon->loop, &daemon->listener, POLLIN) < 0)
        daemon->server_due_ns = now_ns + PAUSE_NS;

    for (struct connection *connection = TAILQ_FIRST(&daemon->waiting), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, waiting_link);
        if (connection->deadline_ns > now_ns)
            daemon->server_due_ns =
                least(daemon->server_due_ns, most(connection->deadline_ns, now_ns + PAUSE_NS));
        else if (connection->heap)
            await(connection, POLLIN, 0);
        else
            connection_refuse(connection, "a request and its reply may take at most %d seconds",
                              (int)(PATIENCE_NS / SECOND));
    }
}

static uint64_t raise_descriptor_limit(void)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur;
}

int server_start(struct daemon *daemon, int listener)
{
    TAILQ_INIT(&daemon->waiting);
    daemon->server_due_ns = UNLIMITED;
    daemon->descriptor_max = minus(raise_descriptor_limit(), OTHER_DESCRIPTORS);
    daemon->listener = (struct watch){.fd = listener, .events = POLLIN, .ready = on_listener_ready};
    stall_guard_install();
    return loop_add(daemon->loop, &daemon->listener);
}

void server_stop(struct daemon *daemon)
{
    for (struct connection *connection = LIST_FIRST(&daemon->connections), *next; connection;
         connection = next) {
        next = LIST_NEXT(connection, link);
        connection_close(connection);
    }
    loop_close(daemon->loop, &daemon->listener);
}
