/* Raises SIGALRM periodically during every call in which a peer's descriptors might be dropped. */
#include "server/linger_guard.h"

#include <errno.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

/* The longest that a lingering socket can delay the daemon. */
#define INTERRUPT_US 1000

static void interrupt(int signal)
{
    (void)signal;
}

void linger_guard_install(void)
{
    sigset_t alarm;

    sigaction(SIGALRM, &(struct sigaction){.sa_handler = interrupt}, NULL);
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    sigprocmask(SIG_UNBLOCK, &alarm, NULL);
}

static ssize_t receive(int fd, void *packet, size_t size, int *flags)
{
    struct msghdr envelope = {.msg_iov = &(struct iovec){packet, size}, .msg_iovlen = 1};
    ssize_t length = recvmsg(fd, &envelope, MSG_DONTWAIT);

    *flags = length < 0 ? 0 : envelope.msg_flags;
    return length < 0 ? -errno : length;
}

static void set_timer(suseconds_t interval_us)
{
    setitimer(ITIMER_REAL, &(struct itimerval){{0, interval_us}, {0, interval_us}}, NULL);
}

ssize_t guarded_receive(int fd, void *packet, size_t size, int *flags)
{
    set_timer(INTERRUPT_US);
    ssize_t length = receive(fd, packet, size, flags);
    set_timer(0);
    return length;
}

void guarded_close(int fd)
{
    char byte;
    int flags;
    ssize_t length;

    set_timer(INTERRUPT_US);
    shutdown(fd, SHUT_RDWR);
    /* io_uring may hold the last reference to the socket and drop it later, when no timer runs, so
     * empty the receive queue now. With SO_PASSCRED every packet sets MSG_CTRUNC, which tells an
     * empty packet from the end of the queue. */
    setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int));
    do
        length = receive(fd, &byte, 1, &flags);
    while (length > 0 || length == -ECONNRESET || flags & MSG_CTRUNC);
    close(fd);
    set_timer(0);
}
