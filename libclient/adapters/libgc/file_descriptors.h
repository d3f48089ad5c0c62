/*
 * Detects that a program is running out of file descriptors. Some programs leave it to finalizers
 * to close files. That works with stock libgc's small heap, but with collections tens of megabytes
 * apart the descriptors would run out first.
 */
#pragma once

#include <stdbool.h>

/* Call for each finalizer registered. True when a collection is due. */
bool file_descriptors_running_out(void);
