/* Names the features, and validates a heap's features and tagging. */
#include "heap/features.h"

#include "system/error.h"

#include <errno.h>
#include <inttypes.h>

static const struct {
    uint64_t bit;
    const char *name;
} names[] = {
    {GCA_CONSERVATIVE_STACKS, "GCA_CONSERVATIVE_STACKS"},
    {GCA_TRACED_TYPES, "GCA_TRACED_TYPES"},
    {GCA_ALIGN_16, "GCA_ALIGN_16"},
    {GCA_TAGGING, "tagging"},
};

static bool is_set(const struct gca_tagging *tagging)
{
    return tagging->address_mask || tagging->tag_mask || tagging->first_tag || tagging->last_tag;
}

uint64_t gca_features_of(const struct gca_heap_options *options)
{
    return (options->features & ~GCA_TAGGING) | (is_set(&options->tagging) ? GCA_TAGGING : 0);
}

const char *gca_feature_name(uint64_t features)
{
    size_t i = 0;

    while (i < COUNT_OF(names) - 1 && !(features & names[i].bit))
        i++;
    return names[i].name;
}

/*
 * `address_bits` are those that an object's address may have. A word must keep all of them, and
 * must stay a pointer whichever of them a move changes.
 */
static int validate_tagging(const struct gca_tagging *tagging, uint64_t address_bits)
{
    if (address_bits & ~tagging->address_mask)
        return gca_fail(-EINVAL,
                        "tagging.address_mask: %#" PRIx64 " lacks some of the bits %#" PRIx64
                        ", which the heap's addresses need",
                        tagging->address_mask, address_bits);
    if (tagging->first_tag > tagging->last_tag)
        return gca_fail(-EINVAL, "tagging: first_tag %#" PRIx64 " is above last_tag %#" PRIx64,
                        tagging->first_tag, tagging->last_tag);
    if (tagging->first_tag & ~tagging->tag_mask)
        return gca_fail(-EINVAL,
                        "tagging.first_tag: %#" PRIx64 " has bits outside tag_mask %#" PRIx64
                        "; a tag is not shifted down",
                        tagging->first_tag, tagging->tag_mask);
    if (tagging->first_tag & tagging->address_mask)
        return gca_fail(-EINVAL,
                        "tagging.address_mask: %#" PRIx64 " does not remove first_tag %#" PRIx64,
                        tagging->address_mask, tagging->first_tag);
    if (tagging->tag_mask & address_bits & ~tagging->last_tag)
        return gca_fail(-EINVAL,
                        "tagging.tag_mask: %#" PRIx64 " overlaps the address bits %#" PRIx64
                        ", so a word could stop being a pointer when its object moves",
                        tagging->tag_mask, address_bits);
    return 0;
}

int gca_features_validate(const struct gca_heap_options *options, const struct gca_arena *arena)
{
    uint64_t unknown = options->features;
    uint64_t last_address = (uintptr_t)arena->base + arena->bytes - 1;
    uint64_t granule = gca_granule(options->features & GCA_ALIGN_16 ? GCA_WIDE : 0);

    for (size_t i = 0; i < COUNT_OF(names); i++)
        unknown &= ~(names[i].bit & ~GCA_TAGGING);
    if (unknown)
        return gca_fail(-EINVAL, "features: this release does not know the bits %#" PRIx64,
                        unknown);
    if (!is_set(&options->tagging))
        return 0;
    return validate_tagging(&options->tagging,
                            (UINT64_MAX >> __builtin_clzll(last_address)) & -granule);
}
