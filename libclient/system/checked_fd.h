/*
 * A descriptor that the library keeps open inside a program. Programs close descriptors that they
 * did not open and then reuse the numbers, so each use first checks that the file is still ours.
 */
#pragma once

#include "system/base.h"

#include <sys/types.h>

/* A zeroed structure holds no descriptor. */
struct gca_checked_fd {
    int number;
    dev_t device;
    ino_t inode;
    bool held;
};

/* Takes ownership of `fd` and moves it above the low numbers that programs expect to get. Returns 0
 * or -errno. `fd` may be the -1 of a call that has just failed. */
int gca_checked_fd_adopt(struct gca_checked_fd *checked, int fd);

/* The descriptor, or -1 if there is none or the program has closed it. */
int gca_checked_fd_get(struct gca_checked_fd *checked);

void gca_checked_fd_close(struct gca_checked_fd *checked);
