/* Descriptions of the heap for debugging, in libgc's output. Their format is our own. */
#pragma once

/* Both need the heap's lock. The first prints the roots and the frames; `name` may be NULL. */
void abi_dump(const char *name);
void abi_dump_frames(void);
