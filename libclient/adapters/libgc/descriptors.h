/*
 * Programs leave it to finalizers to close files. With the small heap that libgc keeps by itself
 * that works; with collections tens of megabytes apart, descriptors would run out first.
 */
#pragma once

#include <stdbool.h>

/* Call for each finalizer registered. True when a collection is due. */
bool descriptors_running_out(void);
