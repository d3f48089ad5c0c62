/* The range of addresses that the JVM has reserved for its heap, as the kernel sees it. */
#pragma once

#include "system/base.h"

/* Returns false if the heap is not one range. */
bool jvm_mapping_attach(void);
char *jvm_mapping_end(void);

/* The resident part of the range; 0 if that is unknown. Only one thread may call it. */
uint64_t jvm_mapping_resident_bytes(void);

/* Call it again after the JVM has committed memory, because that forgets the kernel's setting. */
void jvm_mapping_use_huge_pages(bool wanted);

/* Gives the whole pages of [start, end) back. They must hold no object. */
void jvm_mapping_discard(char *start, char *end);
