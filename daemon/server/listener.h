/* The listening socket: systemd's, or one of our own. */
#pragma once

struct listener {
    const char *path; /* NULL if the socket is systemd's */
};

/* Returns the listening descriptor, or -1 after logging why not. */
int listener_open(struct listener *listener, const char *path);

/* Removes a socket of our own from the file system. */
void listener_remove(struct listener *listener);
