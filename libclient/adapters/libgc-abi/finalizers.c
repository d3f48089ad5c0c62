/* libgc's finalizers: an object waits for those that point to it, and a cycle never has its turn.
 */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc-abi/records.h"

#include <stdlib.h>

enum order {
    TOPOLOGICAL,
    IGNORING_SELF,
    UNORDERED,
};

struct finalizer {
    struct record record; /* by object */
    libgc_finalizer *function;
    void *data;
    enum order order;
};

static struct records registered;
static struct record_list ready;
static atomic_bool any_ready, news;

static struct finalizer *finalizer_of(struct record *record)
{
    return (struct finalizer *)(void *)record;
}

void abi_finalizers_mark(struct gca_marker *marker, bool all)
{
    struct record *record;

    LIST_FOREACH(record, records_threatened(&registered, all), link)
        gca_mark_pointer(marker, finalizer_of(record)->data);
    LIST_FOREACH(record, &ready, link) {
        gca_mark_pointer(marker, record->key);
        gca_mark_pointer(marker, finalizer_of(record)->data);
    }
}

static void mark_successors(struct gca_marker *marker, const struct finalizer *finalizer)
{
    struct gca_cell cell = gca_cell_at(abi.gc, finalizer->record.key);

    if (finalizer->order == UNORDERED || !cell.block || cell.block->kind & GCA_ATOMIC)
        return;
    for (uint64_t offset = 0; offset < cell.block->cell_bytes; offset += GCA_WORD) {
        const char *word = *gca_slot_at(cell.start, offset);

        if (finalizer->order == TOPOLOGICAL ||
            (uintptr_t)word - (uintptr_t)cell.start >= cell.block->cell_bytes)
            gca_mark_pointer(marker, word);
    }
    gca_mark_drain(marker, UNLIMITED);
}

void abi_finalizers_sort_out(struct gca_marker *marker, bool all)
{
    struct record_list *threatened = records_threatened(&registered, all);
    struct record *record;

    LIST_FOREACH(record, threatened, link)
        if (gca_is_unmarked(abi.gc, record->key))
            mark_successors(marker, finalizer_of(record));
    while ((record = LIST_FIRST(threatened)))
        record_move(record,
                    gca_is_unmarked(abi.gc, record->key) ? &registered.ended : &registered.old);
    LIST_FOREACH(record, &registered.ended, link)
        gca_mark_pointer(marker, record->key);
    gca_mark_drain(marker, UNLIMITED);
}

void abi_finalizers_tidy(void)
{
    for (struct record *record; (record = LIST_FIRST(&registered.ended));) {
        records_remove(&registered, record);
        LIST_INSERT_HEAD(&ready, record, link);
    }
    news = any_ready = !LIST_EMPTY(&ready);
}

static bool replace(struct finalizer *wanted, struct finalizer *before)
{
    ABI_CALL;

    if (wanted->function)
        abi_stock_note_registration(true);

    struct record *record = records_find(&registered, wanted->record.key);
    if (record)
        *before = *finalizer_of(record);
    if (!wanted->function || !gca_cell_at(abi.gc, wanted->record.key).block) {
        if (record)
            records_remove(&registered, record);
        free(record);
        return true;
    }
    if (!(record = records_renew(&registered, wanted->record.key, sizeof(*wanted))))
        return false;
    wanted->record = *record;
    *finalizer_of(record) = *wanted;
    return true;
}

static void enrol(struct finalizer wanted, libgc_finalizer **old_finalizer, void **old_data)
{
    struct finalizer before = {0};

    if ((!abi_self.member && !abi_register(true)) || !replace(&wanted, &before)) {
        abi.libgc.get_oom_fn()(sizeof(wanted));
        return;
    }
    if (old_finalizer)
        *old_finalizer = before.function;
    if (old_data)
        *old_data = before.data;
}

#define REGISTRAR(name, order)                                                                     \
    void GC_##name LIBGC_FINALIZER_PARAMETERS                                                      \
    {                                                                                              \
        OR_LIBGC(name, object, finalizer, data, old_finalizer, old_data);                          \
        enrol((struct finalizer){{.key = object}, finalizer, data, order}, old_finalizer,          \
              old_data);                                                                           \
    }

REGISTRAR(register_finalizer, TOPOLOGICAL)
REGISTRAR(register_finalizer_ignore_self, IGNORING_SELF)
REGISTRAR(register_finalizer_no_order, UNORDERED)

static bool take_ready(struct finalizer *taken)
{
    ABI_CALL;
    struct record *record = LIST_FIRST(&ready);

    if (!record)
        return false;
    *taken = *finalizer_of(record);
    LIST_REMOVE(record, link);
    free(record);
    any_ready = !LIST_EMPTY(&ready);
    return true;
}

int GC_invoke_finalizers(void)
{
    OR_LIBGC(invoke_finalizers);
    struct finalizer taken;
    int count = 0;

    for (; (abi_self.member || abi_register(true)) && take_ready(&taken); count++)
        taken.function(taken.record.key, taken.data);
    return count;
}

int GC_should_invoke_finalizers(void)
{
    OR_LIBGC(should_invoke_finalizers);
    return any_ready;
}

/* A finalizer that allocates does not start the next. One that never returns has left by a jump,
 * which shows when a call comes from higher up the stack. */
void abi_finalizers_run_if_due(void)
{
    uintptr_t here = (uintptr_t)__builtin_frame_address(0);

    if (!any_ready)
        return;
    if (abi.libgc.get_finalize_on_demand()) {
        abi_callback *notifier = abi.libgc.get_finalizer_notifier();

        if (notifier && atomic_exchange(&news, false))
            notifier();
    } else if (here >= abi_self.finalizing_from) {
        abi_self.finalizing_from = here;
        GC_invoke_finalizers();
        abi_self.finalizing_from = 0;
    }
}
