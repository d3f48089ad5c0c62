/* Receives the heaps' pages, as protocol/summary.h describes, and feeds the model with samples. */
#include "ctl/run/summary.h"

#include "ctl/errors.h"
#include "ctl/run/processes.h"
#include "protocol/summary.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* In this time a process can touch about 20 MiB. */
#define SAMPLE_GAP_NS (10 * MILLISECOND)
/* The gap is longer if sampling would otherwise take more than 1/DIVISOR of a CPU. */
#define SAMPLE_COST_DIVISOR 25
/* Each heap takes a descriptor and a mapping. Further ones count as any other memory. */
#define HEAPS_MAX 4096
/* A sender that floods the socket cannot keep this process from passing on signals. */
#define MESSAGES_PER_CALL 64

struct watched_heap {
    int fd;
    struct gca_summary_page *page;
    uint64_t sequence, collect_orders, held_bytes;
    struct heap_demand demand;
};

void summary_open(struct summary *summary, bool thorough)
{
    /* An address of only the family has the kernel choose an abstract name. */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t length = sizeof(address) - 1;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    *summary =
        (struct summary){.socket = fd, .thorough = thorough, .start_ns = clock_ns(CLOCK_MONOTONIC)};
    summary->heaps = check_allocation(calloc(HEAPS_MAX, sizeof(*summary->heaps)));
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address, sizeof(sa_family_t)) < 0 ||
        getsockname(fd, (struct sockaddr *)&address, &length) < 0 ||
        setenv(GCA_SUMMARY_VARIABLE, address.sun_path + 1, 1) < 0)
        report_error("--summary: cannot listen for heaps: %s", strerror(errno));
}

/* The mapping is private, so that it does not count as a writer in has_ended. As long as nothing is
 * written through it, it shows what the heap writes. */
static struct gca_summary_page *map_page(int fd)
{
    struct stat status;
    int seals = fcntl(fd, F_GET_SEALS);

    /* The last field is never read here, and the page of an earlier Go module ends before it. */
    if (seals < 0 || !(seals & F_SEAL_SHRINK) || fstat(fd, &status) < 0 ||
        status.st_size < (off_t)offsetof(struct gca_summary_page, held_bytes))
        return NULL;
    void *page = mmap(NULL, sizeof(struct gca_summary_page), PROT_READ, MAP_PRIVATE, fd, 0);
    return page == MAP_FAILED ? NULL : page;
}

/* Anybody can send to an abstract socket. */
static bool is_ours(const struct ucred *sender)
{
    return sender->uid == getuid() || process_is_descendant(sender->pid);
}

/* Returns false if no message was waiting. */
static bool receive_heap(struct summary *summary)
{
    union {
        struct cmsghdr align;
        char bytes[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(sizeof(int))];
    } control;
    struct gca_registration registration = {0};
    struct msghdr envelope = {.msg_iov = &(struct iovec){&registration, sizeof(registration)},
                              .msg_iovlen = 1,
                              .msg_control = &control,
                              .msg_controllen =
                                  CMSG_SPACE(sizeof(struct ucred)) + CMSG_LEN(sizeof(int))};
    struct ucred sender = {.uid = (uid_t)-1};
    struct watched_heap heap = {.fd = -1};

    if (recvmsg(summary->socket, &envelope, MSG_CMSG_CLOEXEC) < 0)
        return false;
    for (struct cmsghdr *part = CMSG_FIRSTHDR(&envelope); part; part = CMSG_NXTHDR(&envelope, part))
        if (part->cmsg_type == SCM_CREDENTIALS)
            memcpy(&sender, CMSG_DATA(part), sizeof(sender));
        else if (part->cmsg_type == SCM_RIGHTS && part->cmsg_len == CMSG_LEN(sizeof(int)))
            memcpy(&heap.fd, CMSG_DATA(part), sizeof(int));
    if (heap.fd < 0)
        return true;
    if (summary->heap_count == HEAPS_MAX || !is_ours(&sender) || !(heap.page = map_page(heap.fd))) {
        close(heap.fd);
        return true;
    }
    registration.collector[GCA_COLLECTOR_MAX - 1] = '\0';
    demand_add_heap(&summary->demand, &heap.demand, registration.collector,
                    registration.collector_reason);
    summary->heaps[summary->heap_count++] = heap;
    return true;
}

/* The kernel refuses this seal while any process has a shared mapping. So it tells of an exit, a
 * kill, an exec and gca_unregister alike. */
static bool has_ended(const struct watched_heap *heap)
{
    return fcntl(heap->fd, F_ADD_SEALS, F_SEAL_WRITE) == 0;
}

static void read_heap(struct summary *summary, struct watched_heap *heap)
{
    uint64_t sequence = gca_slot_sequence(heap->page->statistics);
    struct gca_statistics statistics;

    if (sequence == heap->sequence ||
        !gca_slot_read(heap->page->statistics, &statistics, sizeof(statistics)))
        return;
    heap->sequence = sequence;
    /* What a child has inherited counts for its parent. */
    heap->demand.collections = max_u64(heap->demand.collections, heap->page->inherited_collections);
    heap->demand.pause_ns = max_u64(heap->demand.pause_ns, heap->page->inherited_pause_ns);
    demand_note_statistics(&summary->demand, &heap->demand, &statistics);
}

/* A failed write only leaves the live data unmeasured. */
static void write_word(const struct watched_heap *heap, size_t offset, uint64_t word)
{
    (void)!pwrite(heap->fd, &word, sizeof(word), (off_t)offset);
}

static void measure(struct watched_heap *heap, bool thorough)
{
    uint64_t held_bytes = thorough ? demand_held_size(&heap->demand) : 0;

    if (demand_take_measurement(&heap->demand, thorough))
        write_word(heap, offsetof(struct gca_summary_page, collect_orders), ++heap->collect_orders);
    if (held_bytes != heap->held_bytes)
        write_word(heap, offsetof(struct gca_summary_page, held_bytes), held_bytes);
    heap->held_bytes = held_bytes;
}

static void forget_heap(struct summary *summary, struct watched_heap *heap)
{
    demand_remove_heap(&summary->demand, &heap->demand);
    munmap(heap->page, sizeof(*heap->page));
    close(heap->fd);
    *heap = summary->heaps[--summary->heap_count];
}

static void read_heaps(struct summary *summary)
{
    for (size_t i = summary->heap_count; i-- > 0;) {
        bool ended = has_ended(&summary->heaps[i]);

        read_heap(summary, &summary->heaps[i]);
        if (ended)
            forget_heap(summary, &summary->heaps[i]);
        else
            measure(&summary->heaps[i], summary->thorough);
    }
}

static void sample(struct summary *summary, const struct limit *limit, pid_t left_out,
                   uint64_t now_ns)
{
    struct cgroup_charge memory = process_measure_descendants(left_out), cgroup;

    /* Only a cgroup shows files in tmpfs, socket buffers and the like. */
    if (limit && cgroup_charge_read(limit->directory, limit->parent.version, &cgroup) == 0)
        memory.charged_bytes = max_u64(memory.charged_bytes, cgroup.charged_bytes);
    summary->peak_resident_bytes = max_u64(summary->peak_resident_bytes, memory.resident_bytes);
    demand_note_memory(&summary->demand, memory.charged_bytes, memory.file_bytes, now_ns);
}

uint64_t summary_update(struct summary *summary, const struct limit *limit, pid_t left_out)
{
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC), cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    /* A heap that has ended must leave before its successor comes, or the two would add up. */
    read_heaps(summary);
    for (int i = 0; i < MESSAGES_PER_CALL && receive_heap(summary); i++)
        read_heaps(summary);
    if (now_ns >= summary->sample_due_ns) {
        sample(summary, limit, left_out, now_ns);
        cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu_ns;
        summary->sample_due_ns = now_ns + max_u64(SAMPLE_GAP_NS, cpu_ns * SAMPLE_COST_DIVISOR);
    }
    return sat_sub(summary->sample_due_ns, clock_ns(CLOCK_MONOTONIC));
}

struct control_recommendation summary_close(struct summary *summary, uint64_t largest_bytes)
{
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    uint64_t missed_bytes = sat_sub(largest_bytes, summary->peak_resident_bytes);

    for (int i = 0; i < HEAPS_MAX && receive_heap(summary); i++)
        read_heaps(summary);
    for (size_t i = 0; i < summary->heap_count; i++)
        read_heap(summary, &summary->heaps[i]);
    while (summary->heap_count)
        forget_heap(summary, summary->heaps);
    free(summary->heaps);

    struct control_recommendation result = demand_recommend(&summary->demand);
    /* The true peak fell between two samples, and nothing tells what the rest of it was. */
    demand_allow_for(&result, missed_bytes);
    result.peak_resident_bytes = summary->peak_resident_bytes + missed_bytes;
    result.elapsed_ns = now_ns - summary->start_ns;
    return result;
}
