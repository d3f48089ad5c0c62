/* Recognizes the library's own descriptors by device and inode. */
#include "system/checked_fd.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Above the numbers that shells and programs pick for themselves, and below the usual RLIMIT_NOFILE
 * of 1024. */
#define LOWEST_NUMBER 200

/* All epoll and timer descriptors share one anonymous inode, so the inode cannot identify ours. We
 * also set this status flag, which has no effect on them and which no program would set. */
#define OWNER_FLAG O_APPEND

int gca_checked_fd_adopt(struct gca_checked_fd *checked, int fd)
{
    struct stat status;

    gca_checked_fd_close(checked);
    if (fd < 0)
        return -errno;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, LOWEST_NUMBER);
    if (moved < 0)
        moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int error =
        moved < 0 || fstat(moved, &status) < 0 || fcntl(moved, F_SETFL, O_NONBLOCK | OWNER_FLAG) < 0
            ? -errno
            : 0;
    close(fd);
    if (error || moved < 0) {
        if (moved >= 0)
            close(moved);
        return error;
    }
    *checked = (struct gca_checked_fd){moved, status.st_dev, status.st_ino, true};
    return 0;
}

int gca_checked_fd_get(struct gca_checked_fd *checked)
{
    struct stat status;

    checked->held = checked->held && fstat(checked->number, &status) == 0 &&
                    status.st_dev == checked->device && status.st_ino == checked->inode &&
                    ((status.st_mode & S_IFMT) || fcntl(checked->number, F_GETFL) & OWNER_FLAG);
    return checked->held ? checked->number : -1;
}

void gca_checked_fd_close(struct gca_checked_fd *checked)
{
    int fd = gca_checked_fd_get(checked);

    if (fd >= 0)
        close(fd);
    checked->held = false;
}
