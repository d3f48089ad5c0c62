/* The table of kinds. */
#include "adapters/libgc-abi/kinds.h"

#include "system/error.h"

#include <stdatomic.h>
#include <stdlib.h>

uint8_t abi_kinds[ABI_KINDS_MAX] = {
    [ABI_ATOMIC] = GCA_KIND_POINTER_FREE,
    [ABI_NORMAL] = GCA_KIND_NORMAL,
    [ABI_UNCOLLECTABLE] = GCA_KIND_UNCOLLECTABLE,
    [ABI_ATOMIC_UNCOLLECTABLE] = GCA_KIND_POINTER_FREE | GCA_KIND_UNCOLLECTABLE,
};

int abi_kind_number(unsigned kind)
{
    int number = 0;

    while (abi_kinds[number] != kind)
        number++;
    return number;
}

int abi_kind_define(struct gca_kind definition)
{
    ABI_LOCKED;
    unsigned kind = gca_hosted_define_kind(&abi_collector, definition);

    /* There is no way to report this. libgc, which allows fewer, aborts here too. */
    if (!kind) {
        gca_warn("it has too many kinds of object");
        abort();
    }
    unsigned number = GCA_BUILT_IN_KINDS + gca_kind_number(kind);
    abi_kinds[number] = (uint8_t)kind;
    return (int)number;
}

unsigned abi_kind_define_once(_Atomic int *number, struct gca_kind definition)
{
    if (!*number) {
        ABI_LOCKED;

        if (!*number)
            *number = abi_kind_define(definition);
    }
    return abi_kind_of(*number);
}
