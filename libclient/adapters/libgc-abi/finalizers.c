/* Records finalizers, finds those that a collection makes due, and runs them. */
#include "adapters/libgc-abi/finalizers.h"

#include "adapters/libgc-abi/records.h"
#include "adapters/libgc-abi/self.h"
#include "adapters/libgc-abi/threads.h"

#include <stdatomic.h>
#include <stdlib.h>

struct entry {
    struct record record; /* keyed by object */
    struct abi_finalizer finalizer;
};

static struct records registered;
static struct record_list queue;
static atomic_bool any_queued, notification_due;

static struct abi_finalizer *finalizer_of(struct record *record)
{
    return &((struct entry *)(void *)record)->finalizer;
}

bool abi_finalizers_set(void *object, struct abi_finalizer wanted, struct abi_finalizer *previous)
{
    struct record *record = records_find(&registered, object);

    if (record)
        *previous = *finalizer_of(record);
    if (!wanted.function || !abi_cell_at(object).block) {
        records_delete(&registered, record);
        return true;
    }
    if (!(record = records_put(&registered, object, sizeof(struct entry))))
        return false;
    *finalizer_of(record) = wanted;
    return true;
}

/* A finalizer's data is always a root. Its object is one only while the finalizer is queued. */
void abi_finalizers_mark_roots(struct gca_marker *marker, bool threatens_old)
{
    struct record *record;

    LIST_FOREACH(record, records_threatened(&registered, threatens_old), node)
        gca_mark_pointer(marker, finalizer_of(record)->data);
    LIST_FOREACH(record, &queue, node) {
        gca_mark_pointer(marker, record->key);
        gca_mark_pointer(marker, finalizer_of(record)->data);
    }
}

/* Marks what an object reaches, but not the object itself, unless it lies on a cycle. */
static void mark_successors(struct gca_marker *marker, const void *object,
                            enum abi_finalizer_order order)
{
    struct gca_cell cell = abi_cell_at(object);

    if (order == ABI_ORDER_NONE || !cell.block || cell.block->kind & GCA_KIND_POINTER_FREE)
        return;
    for (uint64_t offset = 0; offset < cell.block->cell_bytes; offset += GCA_WORD) {
        const char *word = *gca_slot_at(cell.start, offset);

        if (order == ABI_ORDER_TOPOLOGICAL ||
            (uintptr_t)word - (uintptr_t)cell.start >= cell.block->cell_bytes)
            gca_mark_pointer(marker, word);
    }
    gca_mark_drain(marker, UNLIMITED);
}

void abi_finalizers_find_due(struct gca_marker *marker, bool threatens_old)
{
    struct record_list *threatened = records_threatened(&registered, threatens_old);
    struct record *record;

    LIST_FOREACH(record, threatened, node)
        if (abi_is_unmarked(record->key))
            mark_successors(marker, record->key, finalizer_of(record)->order);
    /* The objects that are still unmarked are due. They must survive until they are finalized. */
    while ((record = LIST_FIRST(threatened)))
        record_move(record, abi_is_unmarked(record->key) ? &registered.expired : &registered.old);
    LIST_FOREACH(record, &registered.expired, node)
        gca_mark_pointer(marker, record->key);
    gca_mark_drain(marker, UNLIMITED);
}

void abi_finalizers_enqueue_due(void)
{
    for (struct record *record; (record = LIST_FIRST(&registered.expired));) {
        records_remove(&registered, record);
        LIST_INSERT_HEAD(&queue, record, node);
    }
    notification_due = any_queued = !LIST_EMPTY(&queue);
}

bool abi_finalizers_are_queued(void)
{
    return any_queued;
}

static bool dequeue(struct entry *taken)
{
    ABI_LOCKED;
    struct record *record = LIST_FIRST(&queue);

    if (!record)
        return false;
    *taken = (struct entry){*record, *finalizer_of(record)};
    LIST_REMOVE(record, node);
    free(record);
    any_queued = !LIST_EMPTY(&queue);
    return true;
}

/* The thread must be attached, since only its stack keeps the object alive. */
int abi_finalizers_run(void)
{
    struct entry taken;
    int count = 0;

    for (; abi_thread_ensure_attached() && dequeue(&taken); count++)
        taken.finalizer.function(taken.record.key, taken.finalizer.data);
    return count;
}

/* An allocation inside a finalizer must not start the next finalizer, so calls from deeper in the
 * stack than `finalizing_from` do nothing. A call from higher up shows that the finalizer has left
 * by longjmp. */
void abi_finalizers_run_or_notify(void)
{
    uintptr_t here = (uintptr_t)__builtin_frame_address(0);

    if (!any_queued)
        return;
    if (abi_real.get_finalize_on_demand()) {
        abi_callback *notifier = abi_real.get_finalizer_notifier();

        if (notifier && atomic_exchange(&notification_due, false))
            notifier();
    } else if (here >= abi_self.finalizing_from) {
        abi_self.finalizing_from = here;
        abi_finalizers_run();
        abi_self.finalizing_from = 0;
    }
}

size_t abi_finalizer_record_bytes(void)
{
    return sizeof(struct entry);
}
