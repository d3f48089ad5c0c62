/* Nested allocation sites: a type and three return addresses, named so as to outlast the process.
 */
#pragma once

#include "heap/object.h"

#define GCA_SITE_DEPTH 3
#define GCA_MODULE_NAME_MAX 256

/* What the program asked of an allocation: 0, a region, or this. */
#define GCA_WISH_PINNED 256U

/* A call from the program: where it returns to, and its stack pointer there. */
struct gca_call {
    const char *address, *stack;
};
#define GCA_THIS_CALL ((struct gca_call){__builtin_return_address(0), __builtin_dwarf_cfa()})

/* A program or library. The identity is a digest of its build id, or else of its code. */
struct gca_module {
    uint64_t identity;
    char name[GCA_MODULE_NAME_MAX]; /* without the directory; empty for the program itself */
};

/* It ends early, with zeros, at the C library or where the stack cannot be unwound. */
struct gca_chain {
    struct gca_place {
        uint64_t module, offset;
    } places[GCA_SITE_DEPTH];
};

struct gca_site_description {
    const struct gca_layout *layout;
    unsigned wish;
    struct gca_chain chain;
    struct gca_module modules[GCA_SITE_DEPTH];
};

struct gca_site_cache;

/*
 * What `resolve` said of the site of this call, which it is asked about once or seldom. The cache
 * is one thread's, starts as NULL, and is freed with free.
 */
uint32_t gca_site_find(struct gca_site_cache **cache, const struct gca_layout *layout,
                       unsigned wish, struct gca_call call,
                       uint32_t (*resolve)(void *context, const struct gca_site_description *site),
                       void *context);

/* modules.c. The identity of the loaded module of this name, or 0; and the one at an address. */
uint64_t gca_module_loaded(const char *name);
bool gca_module_at(const void *address, struct gca_module *module, uint64_t *offset);

#define GCA_DIGEST_START UINT64_C(0xcbf29ce484222325)

/* FNV-1a. Stored profiles hold its values. */
static inline uint64_t gca_digest(uint64_t digest, const void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        digest = (digest ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
    return digest;
}
