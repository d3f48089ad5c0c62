/* Keeps the replacement usable in a forked child, whether or not the fork runs the handlers. */
#pragma once

/* Installs the fork handlers, once the collector has started. */
void abi_fork_open(void);

/* The program announces a fork, which may be one that runs no handlers, such as _Fork. It may call
 * these around the fork, or from fork handlers of its own. In the parent it then calls
 * abi_lock_leave. */
void abi_fork_announce(void);
void abi_fork_announce_child(void);
