/* What the daemon holds for each user: quotas, and the decision log, which outlives their heaps. */
#pragma once

#include "model/daemon.h"

#include <sys/types.h>

#define USER_OTHER_CONNECTIONS_MAX 64 /* beyond its heaps */
#define USER_MESSAGES_PER_SECOND 2000
#define USER_MESSAGE_BURST 8000
#define USER_LOG_ENTRIES 4096

struct user {
    LIST_ENTRY(user) link;
    uid_t uid;
    bool privileged; /* root, or the daemon's own user: no quota, and sees every heap */
    size_t connections;
    size_t heaps;
    size_t replies; /* not yet read */
    uint64_t paid_until_ns;

    struct control_entry *log; /* a ring once it has its full size */
    size_t log_slots;
    uint64_t logged;
};

/* Finds or creates the user, and counts a connection. NULL without memory. */
struct user *user_connect(struct daemon *daemon, uid_t uid);
void user_disconnect(struct daemon *daemon, struct user *user);
void users_free(struct daemon *daemon);

/* Charges for some messages' worth of work. False if the user was already over the rate. */
bool user_charge(struct user *user, uint64_t messages, uint64_t now_ns);

/* Gives the entry its sequence number. Without memory, the log just stays shorter. */
void user_log(struct daemon *daemon, struct user *user, struct control_entry entry);

static inline bool user_may_see(const struct user *viewer, const struct user *owner)
{
    return viewer->privileged || viewer == owner;
}
