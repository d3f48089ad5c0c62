/*
 * A real daemon, without its main loop, against a hostile client. The first byte of an input picks
 * what the rest is: a packet on a new connection or on a heap's, or the heap's page.
 */
#include "fuzz.h"

#include "balance/pass.h"
#include "model/domain.h"
#include "model/registry.h"
#include "server/requests.h"

#include <sys/eventfd.h>
#include <unistd.h>

static struct daemon advisor;
static int heap_peer = -1;

static struct connection *connect_peer(int *peer)
{
    int ends[2];

    HOLDS(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, ends) == 0);
    *peer = ends[1];
    struct connection *connection = server_adopt(&advisor, ends[0]);
    HOLDS(connection);
    return connection;
}

/* One heap outlives the inputs, since registering costs far more than any of them. */
static struct heap *the_heap(void)
{
    struct gca_registration registration = {
        .header = GCA_HEADER(GCA_MESSAGE_REGISTER, struct gca_registration)};

    if (advisor.heap_count == 0) {
        close(heap_peer);
        request_handle(connect_peer(&heap_peer), &registration, sizeof(registration));
    }
    HOLDS(advisor.heap_count == 1);
    return LIST_FIRST(&TAILQ_FIRST(&advisor.processes)->heaps);
}

static void send_as_stranger(const uint8_t *packet, size_t size)
{
    size_t before = advisor.connection_count;
    int peer;

    request_handle(connect_peer(&peer), packet, size);
    if (advisor.connection_count > before)
        connection_close(LIST_FIRST(&advisor.connections));
    HOLDS(advisor.connection_count == before);
    close(peer);
}

static void scribble(struct heap *heap, const uint8_t *data, size_t size)
{
    static uint64_t sequence;
    uint8_t *page = (uint8_t *)heap->page;
    size_t first = offsetof(struct gca_page, statistics) + sizeof(gca_word);
    size_t statistics = least(size, sizeof(struct gca_statistics));

    memcpy(page + first, data, statistics);
    memcpy(page + offsetof(struct gca_page, log), data + statistics, size - statistics);
    heap->page->statistics[0] = sequence += 2;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static unsigned inputs;

    if (!advisor.loop) {
        advisor.config = CONFIG_DEFAULTS;
        HOLDS(daemon_start(&advisor, eventfd(0, 0)) == 0);
    }
    if (size < 1 || size > GCA_REQUEST_MAX)
        return 0;
    if (++inputs % 64 == 0)
        loop_wait(advisor.loop, 0);

    struct heap *heap = the_heap();
    if (data[0] % 4 == 0) {
        send_as_stranger(data + 1, size - 1);
    } else if (data[0] % 4 == 1) {
        heap->heard_sequence = 0;
        request_handle(heap->connection, data + 1, size - 1);
    } else {
        scribble(heap, data + 1, size - 1);
        pass_run(&advisor);
        HOLDS(gca_thresholds_is_valid(&heap->statistics.thresholds));
        HOLDS(gca_thresholds_is_valid(&heap->published.grant.thresholds));
        HOLDS(heap->published.grant.share_bytes <= advisor.host->level.limit_bytes);
    }
    return 0;
}
