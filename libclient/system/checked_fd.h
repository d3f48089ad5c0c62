/*
 * A descriptor kept inside someone else's program. Programs close descriptors that they did not
 * open and then reuse the numbers, so each use first checks that the file is still the same one.
 */
#pragma once

#include "system/base.h"

#include <sys/types.h>

/* All zeroes is "none". */
struct gca_checked_fd {
    int number;
    dev_t device;
    ino_t inode;
    bool held;
};

/* Takes over `fd`, and moves it clear of the low numbers that programs expect to get. */
int gca_checked_fd_adopt(struct gca_checked_fd *guest, int fd);

/* The descriptor, or -1 if there is none or the program has closed it. */
int gca_checked_fd_get(struct gca_checked_fd *guest);

void gca_checked_fd_close(struct gca_checked_fd *guest);
