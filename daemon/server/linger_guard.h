/*
 * Reads from and closes an untrusted peer's socket without blocking.
 *
 * The daemon takes no descriptors, but a peer can still attach some, and the kernel then drops them
 * inside the daemon's recvmsg or close. Dropping the last reference to a socket with SO_LINGER
 * waits for as long as its owner chose, unless a signal is pending. So a timer sends signals during
 * these calls.
 */
#pragma once

#include <sys/types.h>

void linger_guard_install(void);

/* Returns the packet's length or -errno; *flags gets recvmsg's. */
ssize_t guarded_receive(int fd, void *packet, size_t size, int *flags);
void guarded_close(int fd);
