/* Identifies the loaded program and its libraries in a way that is the same in every run. */
#pragma once

#include "system/base.h"

#define GCA_MODULE_NAME_MAX 256 /* NAME_MAX, and a NUL */

/* A program or library. Its identity is a digest of its build id, or without one, of its code. */
struct gca_module {
    uint64_t identity;
    char name[GCA_MODULE_NAME_MAX]; /* without the directory; empty for the program itself */
};

/* The identity of the loaded module with this name, or 0. */
uint64_t gca_module_loaded(const char *name);

/* Finds the module that contains an address, and the offset of the address in it. */
bool gca_module_at(const void *address, struct gca_module *module, uint64_t *offset);

#define GCA_DIGEST_START UINT64_C(0xcbf29ce484222325)

/* 64-bit FNV-1a. Profiles on disk hold its values, so it must not change. */
static inline uint64_t gca_digest(uint64_t digest, const void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        digest = (digest ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
    return digest;
}
