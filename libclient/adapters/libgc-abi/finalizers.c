/* Records finalizers, finds those that a collection makes due, and runs them. */
#include "adapters/libgc-abi/finalizers.h"

#include "adapters/libgc-abi/descriptors.h"
#include "adapters/libgc-abi/records.h"
#include "adapters/libgc-abi/self.h"
#include "adapters/libgc-abi/threads.h"

#include <stdatomic.h>

struct entry {
    struct record record; /* keyed by object */
    struct abi_finalizer finalizer;
};

static struct records registered = RECORDS_OF(struct entry);
static bool uses_order, uses_unreachable_order, chains_wait;

/* The finalizers that are due. The last runs first. */
static struct vector queue = {.item_bytes = sizeof(struct entry)};
static atomic_bool any_queued, notification_due;

/* What the current collection has to tell the program: the queue's entries from this position on,
 * and an object of each cycle that it has found. */
static size_t first_unannounced;
static struct vector on_cycles = {.item_bytes = sizeof(void *)};

bool abi_finalizers_set(void *object, struct abi_finalizer wanted, struct abi_finalizer *previous)
{
    struct entry *entry;
    bool known;

    if (!wanted.function || !abi_cell_at(object).block) {
        if ((entry = records_find(&registered, object))) {
            *previous = entry->finalizer;
            records_remove(&registered, &entry->record);
        }
        return true;
    }
    if (!(entry = records_put(&registered, object, &known)))
        return false;
    if (known)
        *previous = entry->finalizer;
    entry->finalizer = wanted;
    uses_order |= wanted.order != ABI_ORDER_NONE;
    uses_unreachable_order |= wanted.order == ABI_ORDER_UNREACHABLE;
    return true;
}

void abi_finalizers_print(void)
{
    RECORDS_FOR_EACH(struct entry, entry, &registered, true) {
        abi_real.printf("Finalizable object: %p\n", entry->record.key);
    }
}

/* A finalizer's data is always a root. Its object is one only while the finalizer is queued. */
void abi_finalizers_mark_roots(struct gca_marker *marker, bool threatens_old)
{
    RECORDS_FOR_EACH(struct entry, entry, &registered, threatens_old) {
        if (entry->finalizer.data)
            gca_mark_pointer(marker, entry->finalizer.data);
    }
    for (size_t i = 0; i < queue.count; i++) {
        const struct entry *entry = vector_at(&queue, i);

        gca_mark_pointer(marker, entry->record.key);
        gca_mark_pointer(marker, entry->finalizer.data);
    }
}

/* The length in the descriptor of the cell's kind; or, for any other descriptor, the whole cell. */
static uint64_t scanned_bytes(struct gca_cell cell)
{
    const struct gca_kind *kind = gca_block_kind(abi_collector.table, cell.block);
    uint64_t bytes = cell.block->cell_bytes;
    uintptr_t descriptor = kind->scan == abi_scan_by_descriptor         ? kind->data
                           : kind->scan == abi_scan_by_sized_descriptor ? kind->data + bytes
                                                                        : bytes;

    return descriptor % (1U << ABI_TAG_BITS) == ABI_LENGTH ? min_u64(descriptor, bytes) : bytes;
}

/* Like libgc, this heeds no descriptor but a length. */
static void mark_other_objects(struct gca_marker *marker, struct gca_cell cell)
{
    for (uint64_t offset = 0, end = scanned_bytes(cell); offset + GCA_WORD <= end;
         offset += GCA_WORD) {
        const char *word = *gca_slot_at(cell.start, offset);

        if ((uintptr_t)word - (uintptr_t)cell.start >= cell.block->cell_bytes)
            gca_mark_pointer(marker, word);
    }
}

/* Marks what an unmarked object reaches. That includes the object only if it lies on a cycle. */
static void mark_successors(struct gca_marker *marker, const struct entry *entry)
{
    struct gca_cell cell = abi_cell_at(entry->record.key);
    void **noted;

    if (!cell.block || cell.block->kind & GCA_KIND_POINTER_FREE)
        return;
    if (entry->finalizer.order == ABI_ORDER_IGNORE_SELF)
        mark_other_objects(marker, cell);
    else
        gca_mark_from_part(marker, cell.start, cell.start, cell.start + cell.block->cell_bytes);
    gca_mark_drain(marker, UNLIMITED);
    if (!abi_is_unmarked(cell.start) && (noted = vector_push(&on_cycles)))
        *noted = entry->record.key;
}

/* Returns false, and leaves the finalizer registered, if there is no memory. */
static bool enqueue(struct entry *entry)
{
    struct entry *queued = vector_push(&queue);

    if (!queued)
        return false;
    *queued = *entry;
    records_remove(&registered, &entry->record);
    return true;
}

/* Queues the finalizers of unmarked objects, and marks those objects, since they must survive until
 * they are finalized. What they reach is marked only when the marker is drained. */
static void enqueue_unmarked(struct gca_marker *marker, bool threatens_old, bool skips_unreachable)
{
    RECORDS_FOR_EACH(struct entry, entry, &registered, threatens_old) {
        void *object = entry->record.key;

        if ((skips_unreachable && entry->finalizer.order == ABI_ORDER_UNREACHABLE) ||
            !abi_is_unmarked(object))
            continue;
        enqueue(entry);
        gca_mark_pointer(marker, object);
    }
}

static size_t count_unmarked(bool threatens_old)
{
    size_t count = 0;

    RECORDS_FOR_EACH(struct entry, entry, &registered, threatens_old) {
        count += abi_is_unmarked(entry->record.key);
    }
    return count;
}

/*
 * Without Java finalization, libgc frees what only an unordered due object reaches. We clear the
 * same long links, by leaving the marker undrained until then, but keep the memory.
 */
void abi_finalizers_find_due(struct gca_marker *marker, bool threatens_old)
{
    bool java = abi_real.get_java_finalization();
    size_t unreachable = uses_order ? count_unmarked(threatens_old) : 0;

    first_unannounced = queue.count;
    RECORDS_FOR_EACH(struct entry, entry, &registered, threatens_old) {
        if (entry->finalizer.order != ABI_ORDER_NONE && abi_is_unmarked(entry->record.key))
            mark_successors(marker, entry);
    }
    enqueue_unmarked(marker, threatens_old, java);
    if (java)
        gca_mark_drain(marker, UNLIMITED);
    if (java && uses_unreachable_order)
        enqueue_unmarked(marker, threatens_old, false);
    /* What a cycle reaches waits for ever, so more collections would not help it. */
    chains_wait = unreachable > queue.count - first_unannounced && !on_cycles.count;
    records_age(&registered);
    vector_trim(&queue, 0);
}

void abi_finalizers_announce_due(void)
{
    abi_object_handler *handler = abi_real.get_await_finalize_proc();

    for (size_t i = 0; i < on_cycles.count; i++)
        abi_real.get_warn_proc()("GC Warning: Finalization cycle involving %p\n",
                                 *(uintptr_t *)vector_at(&on_cycles, i));
    vector_trim(&on_cycles, 0);
    on_cycles.count = 0;
    for (size_t i = first_unannounced; handler && i < queue.count; i++)
        handler(((struct record *)vector_at(&queue, i))->key);
    notification_due = any_queued = queue.count > 0;
}

bool abi_finalizers_wait_in_chains(void)
{
    return chains_wait;
}

bool abi_finalizers_are_queued(void)
{
    return any_queued;
}

/* One at a time, because a finalizer may leave by longjmp, or wait for another thread to run the
 * rest. */
static bool dequeue(struct entry *taken)
{
    ABI_LOCKED;

    if (!queue.count)
        return false;
    *taken = *(struct entry *)vector_at(&queue, --queue.count);
    if (!queue.count)
        any_queued = false;
    return true;
}

/* The thread must be attached, since only its stack keeps the object alive. */
int abi_finalizers_run(void)
{
    struct entry taken;
    int count = 0;

    for (; any_queued && abi_thread_ensure_attached() && dequeue(&taken); count++)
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

/* Returns false if it could queue none. */
static bool enqueue_all(void)
{
    ABI_LOCKED;
    bool any = false;

    RECORDS_FOR_EACH(struct entry, entry, &registered, true) {
        any |= enqueue(entry);
    }
    any_queued = queue.count > 0;
    return any;
}

void abi_finalizers_run_all(void)
{
    while (enqueue_all())
        abi_finalizers_run();
}

size_t abi_finalizer_record_bytes(void)
{
    return sizeof(struct entry);
}
