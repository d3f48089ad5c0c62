/* Opens the listening socket: the one that systemd passes, or else one that the daemon binds. */
#pragma once

struct listener {
    const char *path; /* NULL if the socket is systemd's */
};

/* Returns the listening descriptor, or -1 after logging why not. */
int listener_open(struct listener *listener, const char *path);

/* Removes the socket from the file system, unless it is systemd's. */
void listener_remove(struct listener *listener);
