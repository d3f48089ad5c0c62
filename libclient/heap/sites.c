/*
 * Finds the site of a call. Unwinding takes microseconds, so it is done once for each site. That
 * teaches how far up the stack each return address has the next; from then on they are just read.
 */
#include "heap/sites.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unwind.h>

#define SLOTS 4096U
#define CROWDED (SLOTS * 3 / 4)
#define OWN_FRAMES_MAX 16

#define LAST 0U            /* a frame's size: nothing is known above it */
#define VARYING UINT32_MAX /* or it is not always the same */

struct gca_site_cache {
    struct step {
        const char *address;
        uint32_t frame_bytes, return_offset;
    } steps[SLOTS];
    struct site {
        const struct gca_layout *layout; /* NULL in a free slot */
        const char *returns[GCA_SITE_DEPTH];
        uint32_t wish, value;
    } sites[SLOTS];
    unsigned filled;
    uintptr_t stack_low, stack_high;
};

struct unwinding {
    struct gca_call calls[GCA_SITE_DEPTH];
    unsigned found, passed;
};

static size_t slot_for(uintptr_t key)
{
    return (key * UINT64_C(0x9e3779b97f4a7c15) >> 40) % SLOTS;
}

static struct step *step_of(struct gca_site_cache *cache, const char *address)
{
    size_t slot = slot_for((uintptr_t)address);

    while (cache->steps[slot].address && cache->steps[slot].address != address)
        slot = (slot + 1) % SLOTS;
    return &cache->steps[slot];
}

static struct site *site_of(struct gca_site_cache *cache, const struct site *key)
{
    const char *const *returns = key->returns;

    for (size_t slot = slot_for((uintptr_t)key->layout + key->wish + (uintptr_t)returns[0] * 3 +
                                (uintptr_t)returns[1] * 61 + (uintptr_t)returns[2] * 1021);
         ; slot = (slot + 1) % SLOTS) {
        struct site *site = &cache->sites[slot];

        if (!site->layout || (site->layout == key->layout && site->wish == key->wish &&
                              memcmp(site->returns, returns, sizeof(site->returns)) == 0))
            return site;
    }
}

/* A size that is wrong for once reads a word that is no known site's, and never leaves the stack.
 */
__attribute__((no_sanitize("address"))) static bool
read_returns(struct gca_site_cache *cache, struct gca_call call, const char **returns)
{
    for (unsigned depth = 0; (returns[depth++] = call.address) && depth < GCA_SITE_DEPTH;) {
        const struct step *step = step_of(cache, call.address);

        if (!step->address || step->frame_bytes == VARYING ||
            (uintptr_t)call.stack < cache->stack_low ||
            (uintptr_t)call.stack + step->frame_bytes > cache->stack_high)
            return false;
        if (step->frame_bytes == LAST)
            break;
        call.address = *(const volatile gca_slot *)(const void *)(call.stack + step->return_offset);
        call.stack += step->frame_bytes;
    }
    return true;
}

static _Unwind_Reason_Code note_frame(struct _Unwind_Context *frame, void *argument)
{
    struct unwinding *unwinding = argument;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    struct gca_call call = {(char *)_Unwind_GetIP(frame), (char *)_Unwind_GetCFA(frame)};

    if (!unwinding->found && call.stack != unwinding->calls[0].stack)
        return ++unwinding->passed < OWN_FRAMES_MAX ? _URC_NO_REASON : _URC_END_OF_STACK;
    if (unwinding->found)
        unwinding->calls[unwinding->found] = call;
    return ++unwinding->found < GCA_SITE_DEPTH ? _URC_NO_REASON : _URC_END_OF_STACK;
}

__attribute__((no_sanitize("address"))) static void learn(struct gca_site_cache *cache,
                                                          struct gca_call from, struct gca_call to)
{
    struct step *step = step_of(cache, from.address), seen = {from.address};

    if (to.address) {
        uint64_t bytes = (uintptr_t)to.stack - (uintptr_t)from.stack;
        uint64_t offset = bytes < MIB ? bytes / GCA_WORD * GCA_WORD : 0;

        while (offset && *(const volatile gca_slot *)(const void *)(from.stack + offset -
                                                                    GCA_WORD) != to.address)
            offset -= GCA_WORD;
        seen.frame_bytes = offset ? (uint32_t)bytes : VARYING;
        seen.return_offset = (uint32_t)minus(offset, GCA_WORD);
    }
    if (step->address && step->frame_bytes != seen.frame_bytes)
        seen.frame_bytes = VARYING;
    cache->filled += !step->address;
    *step = seen;
}

/* What calls main is left out, so that a profile outlasts an update of the C library. */
static void describe(const struct site *site, struct gca_site_description *description)
{
    *description = (struct gca_site_description){site->layout, site->wish};
    for (unsigned depth = 0; depth < GCA_SITE_DEPTH; depth++) {
        struct gca_module module;
        uint64_t offset;

        if (!site->returns[depth] || !gca_module_at(site->returns[depth], &module, &offset) ||
            strncmp(module.name, "libc.so", strlen("libc.so")) == 0)
            return;
        description->modules[depth] = module;
        description->chain.places[depth] = (struct gca_place){module.identity, offset};
    }
}

static struct gca_site_cache *new_cache(void)
{
    struct gca_site_cache *cache = calloc(1, sizeof(*cache));
    pthread_attr_t attributes;
    size_t bytes;
    void *low;

    if (cache && pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &low, &bytes);
        pthread_attr_destroy(&attributes);
        cache->stack_low = (uintptr_t)low;
        cache->stack_high = cache->stack_low + bytes;
    }
    return cache;
}

static __attribute__((noinline)) uint32_t
find_slowly(struct gca_site_cache **place, struct site key, struct gca_call call,
            uint32_t (*resolve)(void *context, const struct gca_site_description *site),
            void *context)
{
    struct gca_site_cache *cache = *place = *place ? *place : new_cache();
    struct unwinding unwinding = {{call}};
    struct gca_site_description description;

    _Unwind_Backtrace(note_frame, &unwinding);
    if (cache && cache->filled > CROWDED) {
        memset(cache->steps, 0, sizeof(cache->steps));
        memset(cache->sites, 0, sizeof(cache->sites));
        cache->filled = 0;
    }
    for (unsigned depth = 0; depth < GCA_SITE_DEPTH; depth++) {
        key.returns[depth] = unwinding.calls[depth].address;
        if (cache && depth && key.returns[depth - 1])
            learn(cache, unwinding.calls[depth - 1], unwinding.calls[depth]);
    }
    struct site *site = cache ? site_of(cache, &key) : NULL;
    if (site && site->layout)
        return site->value;
    describe(&key, &description);
    key.value = resolve(context, &description);
    if (site) {
        *site = key;
        cache->filled++;
    }
    return key.value;
}

uint32_t gca_site_find(struct gca_site_cache **cache, const struct gca_layout *layout,
                       unsigned wish, struct gca_call call,
                       uint32_t (*resolve)(void *context, const struct gca_site_description *site),
                       void *context)
{
    struct site key = {layout, .wish = wish};

    if (*cache && read_returns(*cache, call, key.returns)) {
        const struct site *site = site_of(*cache, &key);

        if (site->layout)
            return site->value;
    }
    return find_slowly(cache, key, call, resolve, context);
}
