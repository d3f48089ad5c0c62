/* Descriptors that survive their host program's habits. */
#include "system/checked_fd.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define OUT_OF_THE_WAY 200

/* All epoll and timer descriptors share one inode, so ours also carry a mark that means nothing
 * to them and that no program sets on its own. */
#define MARK O_APPEND

int gca_checked_fd_adopt(struct gca_checked_fd *guest, int fd)
{
    struct stat status;

    gca_checked_fd_close(guest);
    if (fd < 0)
        return -errno;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, OUT_OF_THE_WAY);
    if (moved < 0)
        moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int error =
        moved < 0 || fstat(moved, &status) < 0 || fcntl(moved, F_SETFL, O_NONBLOCK | MARK) < 0
            ? -errno
            : 0;
    close(fd);
    if (error || moved < 0) {
        if (moved >= 0)
            close(moved);
        return error;
    }
    *guest = (struct gca_checked_fd){moved, status.st_dev, status.st_ino, true};
    return 0;
}

int gca_checked_fd_get(struct gca_checked_fd *guest)
{
    struct stat status;

    guest->held = guest->held && fstat(guest->number, &status) == 0 &&
                  status.st_dev == guest->device && status.st_ino == guest->inode &&
                  ((status.st_mode & S_IFMT) || fcntl(guest->number, F_GETFL) & MARK);
    return guest->held ? guest->number : -1;
}

void gca_checked_fd_close(struct gca_checked_fd *guest)
{
    int fd = gca_checked_fd_get(guest);

    if (fd >= 0)
        close(fd);
    guest->held = false;
}
