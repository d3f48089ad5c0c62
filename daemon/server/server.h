/* Connections: accepting them, their quotas and deadlines, and their packets. */
#pragma once

#include "model/daemon.h"

#include <sys/types.h>

struct connection {
    LIST_ENTRY(connection) link;
    TAILQ_ENTRY(connection) waiting_link;
    struct daemon *daemon;
    struct watch watch;
    struct user *user;
    pid_t pid;
    struct heap *heap;    /* once it has registered one */
    uint64_t deadline_ns; /* to speak, to read its reply, or for a heap to be heard again; or 0 */

    char *reply; /* whole messages, not yet sent from `reply_sent` on */
    size_t reply_bytes, reply_sent, reply_capacity;
    bool reply_failed;
};

/* Takes over a listening socket, also on failure. */
int server_start(struct daemon *daemon, int listener);
void server_stop(struct daemon *daemon);

/* Serves a connected socket, and takes it over. Returns NULL if it was refused. */
struct connection *server_adopt(struct daemon *daemon, int fd);

/* Closes connections that have overstayed, and ends pauses. Due at daemon->server_due_ns. */
void server_expire(struct daemon *daemon, uint64_t now_ns);

void connection_close(struct connection *connection);

/* Says why, and closes. */
void connection_refuse(struct connection *connection, const char *format, ...) PRINTF_LIKE(2, 3);

/* Sends the welcome with the heap's page. From here on the connection has no deadline. */
int connection_welcome(struct connection *connection, int page_fd);
void connection_notify(struct connection *connection);

/* Stops reading from a heap's connection for a moment. */
void connection_pause(struct connection *connection);

/* A reply is appended message by message and then finished, which may close the connection. */
void connection_append(struct connection *connection, const struct gca_header *message);
void connection_finish_reply(struct connection *connection);
