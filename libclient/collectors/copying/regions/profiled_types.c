/* Looks up allocation sites in the profile, and decides how many allocations to check. */
#include "collectors/copying/regions/profiled_types.h"

#include "heap/bits.h"
#include "heap/buffers.h"
#include "system/error.h"

#include <stdlib.h>
#include <string.h>

/*
 * Each check that finds another site adds 1 to a debt, and each byte that goes to a region pays 1
 * back. A check takes as long as copying a few dozen bytes, and a long run would copy a long-lived
 * byte a few dozen times. Checking stops at this debt, which is about a frame's worth of objects.
 */
#define DEBT_MAX 1024
/* Checked at each refill: about 1% of a frame's objects, and more than most loops allocate. */
#define SAMPLE_OBJECTS 16

static void index_innermost_calls(struct gca_profiled_types *types)
{
    for (size_t i = 0; i < types->profile.site_count; i++) {
        const struct gca_code_location *call = &types->profile.sites[i].chain.places[0];

        types->innermost[call->offset % GCA_MODULE_ALIGNMENT / 64] |= bit_for(call->offset);
        /* Generated code is in no module, and such a site matches a call from any address. */
        if (!call->module)
            memset(types->innermost, 0xff, sizeof(types->innermost));
    }
}

void gca_profiled_types_load(struct gca_profiled_types *types)
{
    const char *path = secure_getenv("GCADVISOR_PROFILE"), *fault, *stale = NULL;

    if (!path || !*path)
        return;
    if ((fault = gca_profile_load(&types->profile, path)))
        gca_warn("GCADVISOR_PROFILE: %.200s: %s; running without it", path, fault);
    else if ((stale = gca_profile_find_stale(&types->profile)))
        gca_warn("GCADVISOR_PROFILE: %.200s is stale: it is for another build of %.100s; running "
                 "without it",
                 path, stale);
    if (fault || stale)
        types->profile.site_count = 0;
    index_innermost_calls(types);
}

bool gca_profiled_types_include(const struct gca_profiled_types *types,
                                const struct gca_layout *layout)
{
    for (size_t i = 0; i < types->profile.site_count; i++)
        if (types->profile.sites[i].type == gca_profile_type(layout->name))
            return true;
    return false;
}

void gca_profiled_types_add(struct gca_profiled_types *types, const struct gca_heap *heap,
                            struct gca_layout *layout)
{
    unsigned index = (unsigned)(types->type_count++ %
                                min_u64(GCA_PROFILED_CONTEXTS, gca_contexts_afforded(heap)));

    layout->context = GCA_FIRST_PROFILED_CONTEXT + index;
    types->context_count = (unsigned)max_u64(types->context_count, index + 1);
}

static uint32_t find_in_profile(void *data, const struct gca_site_description *site)
{
    const struct gca_profile *profile = data;
    uint64_t type = gca_profile_type(site->layout->name);

    for (uint32_t i = 0; i < profile->site_count; i++)
        if (profile->sites[i].type == type &&
            memcmp(&profile->sites[i].chain, &site->chain, sizeof(site->chain)) == 0)
            return 1 + i;
    return 0;
}

/* The site's number in the profile, from 1; or 0. A replay walks the stack only for the cost. */
static unsigned site_number(struct gca_profiled_types *types, struct gca_mutator *mutator,
                            const struct gca_layout *layout, struct gca_call call)
{
    if (!types->replayed_region &&
        !bit_of(types->innermost, (uintptr_t)call.address % GCA_MODULE_ALIGNMENT))
        return 0;
    unsigned number =
        gca_site_find(&mutator->sites, layout, 0, call, find_in_profile, &types->profile);

    return types->replayed_region ? *types->replayed_region : number;
}

unsigned gca_profiled_types_choose(struct gca_profiled_types *types, struct gca_mutator *mutator,
                                   const struct gca_layout *layout, uint64_t bytes,
                                   struct gca_call call)
{
    uint16_t *debt = &mutator->check_debts[layout->context - GCA_FIRST_PROFILED_CONTEXT];
    unsigned number = site_number(types, mutator, layout, call);

    if (number) {
        *debt = (uint16_t)sat_sub(*debt, bytes);
        return GCA_REGIONS_MAX + number;
    }
    if (++*debt < DEBT_MAX)
        return 0;
    *debt = DEBT_MAX - SAMPLE_OBJECTS;
    return layout->context;
}
