/* Moves lists of freed cells between the threads' bins and a shared table. */
#include "adapters/libgc-abi/free_lists.h"

static void *shared[GCA_BUILT_IN_KINDS][GCA_CLASSES];

void abi_free_lists_share(void)
{
    for (unsigned kind = 0; kind < GCA_BUILT_IN_KINDS; kind++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++)
            gca_free_list_splice(&abi_self.bins->of[kind][size_class].freed,
                                 &shared[kind][size_class]);
}

void abi_free_lists_take(unsigned kind, unsigned size_class)
{
    gca_free_list_splice(&shared[kind][size_class], &abi_self.bins->of[kind][size_class].freed);
}

/* Collectable cells become ordinary garbage. Uncollectable ones must reach the collector. */
void abi_free_lists_flush(struct gca_mutator *mutator)
{
    struct gca_bins *bins = gca_hosted_bins(mutator);

    for (unsigned kind = 0; kind < GCA_BUILT_IN_KINDS; kind++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++) {
            if (kind & GCA_KIND_UNCOLLECTABLE)
                gca_free_list_splice(&shared[kind][size_class], &bins->of[kind][size_class].freed);
            shared[kind][size_class] = NULL;
        }
}
