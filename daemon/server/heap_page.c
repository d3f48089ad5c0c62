/* Creates, reads and writes shared pages. */
#include "server/heap_page.h"

#include "model/user.h"
#include "server/server.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int heap_page_create(struct heap *heap)
{
    int fd = memfd_create("gcadvisor", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    void *page = MAP_FAILED;

    if (fd < 0)
        return -errno;
    /* With its size sealed, nothing that the client does to it can make our accesses fault. */
    if (ftruncate(fd, GCA_PAGE_BYTES) == 0 &&
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
        page = mmap(NULL, GCA_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED) {
        int error = -errno;
        close(fd);
        return error;
    }
    heap->page = page;
    return fd;
}

void heap_page_destroy(struct heap *heap)
{
    munmap(heap->page, GCA_PAGE_BYTES);
    heap->page = NULL;
}

static void take_statistics(struct heap *heap, const struct gca_statistics *statistics,
                            uint64_t now_ns)
{
    /* The limits were last read with this heap taken for a neighbour. */
    if (heap->statistics.heap_bytes == 0 && statistics->heap_bytes > 0)
        process_expire(heap->process);
    heap->process->may_have_moved |= statistics->cgroup_moves != heap->statistics.cgroup_moves;
    if (statistics->used_bytes != heap->statistics.used_bytes ||
        statistics->collections != heap->statistics.collections)
        heap->heard_ns = now_ns;
    heap->statistics = *statistics;
    if (!gca_thresholds_is_valid(&statistics->thresholds))
        heap->statistics.thresholds.count = 0;
}

static void take_decision(struct heap *heap, struct gca_decision decision, uint64_t now_ns)
{
    struct control_entry entry = {
        .header = GCA_HEADER(GCA_MESSAGE_ENTRY, struct control_entry),
        .heap_id = heap->id,
        .pid = (uint32_t)heap->process->pid,
        .uid = heap->user->uid,
        .policy = gca_policy_or(heap->statistics.policy, GCA_DEFAULT_POLICY),
    };

    /* A client in a time namespace, or a lying one, can only make its own entries look old. */
    decision.time_ns =
        minus(clock_ns(CLOCK_REALTIME), least(minus(now_ns, decision.time_ns), now_ns));
    heap->last_decision = entry.decision = decision;
    heap->published.decisions_read = decision.number;
    memcpy(entry.name, heap->name, sizeof(entry.name));
    memcpy(entry.unit, heap->process->unit, sizeof(entry.unit));
    user_log(heap->process->daemon, heap->user, entry);
}

/* Whoever touches the page first is charged for it, for as long as anyone keeps it. */
static bool client_has_touched(struct heap *heap)
{
    unsigned char resident = 0;

    if (!heap->page_touched)
        heap->page_touched = mincore(heap->page, 1, &resident) < 0 || resident & 1;
    return heap->page_touched;
}

void heap_page_read(struct heap *heap, uint64_t now_ns)
{
    struct gca_statistics statistics;

    if (!client_has_touched(heap))
        return;
    uint64_t sequence = gca_slot_sequence(heap->page->statistics);

    if (sequence != heap->heard_sequence &&
        gca_slot_read(heap->page->statistics, &statistics, sizeof(statistics))) {
        heap->heard_sequence = sequence;
        take_statistics(heap, &statistics, now_ns);
    }
    if (!heap->heard_sequence)
        return;

    /* One past the count too: a decision is written before the statistics that count it. */
    uint64_t last = plus(heap->statistics.decisions, 1);
    for (uint64_t behind = least(minus(last, heap->published.decisions_read), GCA_LOG_SLOTS);
         behind > 0; behind--) {
        uint64_t number = last - (behind - 1);
        struct gca_decision decision;

        if (gca_slot_read(heap->page->log[number % GCA_LOG_SLOTS], &decision, sizeof(decision)) &&
            decision.number == number)
            take_decision(heap, decision, now_ns);
    }
}

void heap_take_report(struct heap *heap, const struct gca_report *report, uint64_t now_ns)
{
    if (heap->heard_sequence)
        return;
    take_statistics(heap, &report->statistics, now_ns);
    /* Only the next in line: after a gap, the page will have the ones between. */
    if (report->last_decision.number == plus(heap->published.decisions_read, 1))
        take_decision(heap, report->last_decision, now_ns);
    heap->process->daemon->pass_wanted = true;
}

void heap_page_publish(struct heap *heap, bool urgent)
{
    /* A share worked out without the heap's real size could make it collect for nothing. */
    if (!heap->heard_sequence)
        return;
    heap->published.beat++;
    gca_slot_write(heap->page->published, &heap->published, sizeof(heap->published));
    if (urgent)
        connection_notify(heap->connection);
}
