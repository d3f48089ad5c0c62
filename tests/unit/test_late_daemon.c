/* An idle heap beside a growing neighbour, with a daemon that is on time or late. The limit, the
 * daemon and the time are simulated, and the heap runs only when its timer would wake it. */
#include "unit.h"

#include "advice/client.h"
#include "policy/thresholds.h"
#include "system/levels.h"

#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define START_NS (100 * SECOND)
#define AVAILABLE_AT_START (100 * MIB)
#define GROWTH_PER_SECOND (100 * MIB)
#define HEAP_BYTES (16 * MIB)

static struct gca_client client;
static struct gca_sizes sizes;
static struct gca_level host;
static uint64_t timer_delay_ns;
static int daemon_socket;

/* The client calls these two in place of the library's and libc's. */
int gca_levels_visit(const char *root, const struct gca_cgroup *cgroup, gca_level_visitor *visit,
                     void *context)
{
    (void)root;
    (void)cgroup;
    visit(context, NULL, &host);
    return 0;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
int timerfd_settime(int fd, int flags, const struct itimerspec *when, struct itimerspec *old)
{
    uint64_t delay_ns = (uint64_t)when->it_value.tv_sec * SECOND + (uint64_t)when->it_value.tv_nsec;

    (void)fd;
    (void)flags;
    (void)old;
    timer_delay_ns = delay_ns ? delay_ns : UNLIMITED;
    return 0;
}

/* The daemon's advice never changes: there is room, and memory is not tight. */
static void publish(uint64_t now_ns)
{
    struct gca_published_advice published = {.heartbeat = now_ns,
                                             .grant.policy = GCA_DEFAULT_POLICY};

    gca_grant_set_share(&published.grant, AVAILABLE_AT_START);
    gca_slot_write(client.exchange.link.page->published, &published, sizeof(published));
}

/* The heap has joined, and has been idle for a while, when the simulation starts. */
static void join(uint64_t heap_bytes, uint64_t available_bytes)
{
    struct gca_settings settings = {.cap_bytes = UNLIMITED};
    struct gca_link *link = &client.exchange.link;
    int sockets[2];

    host =
        (struct gca_level){.limit_bytes = 3 * available_bytes, .available_bytes = available_bytes};
    sizes = (struct gca_sizes){heap_bytes, heap_bytes, heap_bytes, heap_bytes};
    memset(&client, 0, sizeof(client));
    assert_int_equal(gca_socket_address("/nonexistent/socket", &settings.address), 0);
    assert_int_equal(gca_client_open(&client, &(struct gca_options){0}, &settings, SECOND), 0);
    assert_true(gca_client_wakeup_fd(&client, SECOND) >= 0);
    gca_client_decide(&client, &sizes, 0, SECOND);

    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, sockets), 0);
    assert_int_equal(gca_checked_fd_adopt(&link->socket, sockets[0]), 0);
    daemon_socket = sockets[1];
    link->page =
        mmap(NULL, GCA_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_true(link->page != MAP_FAILED);
    publish(START_NS);
    gca_client_update(&client, &sizes, START_NS);
    assert_true(gca_exchange_is_joined(&client.exchange));
}

static void leave(void)
{
    gca_client_close(&client);
    close(daemon_socket);
}

/* Returns what is still available when the heap is told to collect, or 0 if it never is. */
static uint64_t available_at_collection(uint64_t growth_per_second, uint64_t publish_every_ns)
{
    uint64_t elapsed_ns = 0, published_ns = 0, available = 0;

    join(HEAP_BYTES, AVAILABLE_AT_START);
    while (!available && (elapsed_ns = sat_add(elapsed_ns, timer_delay_ns)) < SECOND) {
        uint64_t now_ns = START_NS + elapsed_ns;

        host.available_bytes = AVAILABLE_AT_START - growth_per_second * elapsed_ns / SECOND;
        if (elapsed_ns - published_ns >= publish_every_ns) {
            publish(now_ns);
            published_ns = elapsed_ns;
        }
        gca_client_update(&client, &sizes, now_ns);
        if (gca_client_decide(&client, &sizes, 0, now_ns).action == GCA_COLLECT)
            available = host.available_bytes;
    }
    leave();
    return available;
}

TEST(with_a_late_daemon_an_idle_heap_collects_before_half_of_the_room_is_gone)
{
    assert_in_range(available_at_collection(GROWTH_PER_SECOND, SECOND), AVAILABLE_AT_START / 2,
                    AVAILABLE_AT_START);
}

TEST(a_late_daemon_is_in_itself_no_reason_to_collect)
{
    assert_int_equal(available_at_collection(0, SECOND), 0);
}

/* The neighbour may be another heap, whose growth the daemon has allowed for. */
TEST(a_daemon_that_is_on_time_judges_the_neighbours)
{
    assert_true(available_at_collection(GROWTH_PER_SECOND, 20 * MILLISECOND) < 2 * HEAP_BYTES);
}

static uint64_t idle_timer(uint64_t heap_bytes, uint64_t available_bytes)
{
    join(heap_bytes, available_bytes);
    leave();
    return timer_delay_ns;
}

TEST(a_joined_heap_sleeps_if_it_is_small_or_memory_is_ample)
{
    assert_true(idle_timer(4 * MIB, AVAILABLE_AT_START) == UNLIMITED);
    assert_true(idle_timer(HEAP_BYTES, 8 * GIB) == UNLIMITED);
    assert_in_range(idle_timer(HEAP_BYTES, 2 * GIB), SECOND / 2, 2 * SECOND / 3);
    assert_in_range(idle_timer(HEAP_BYTES, AVAILABLE_AT_START), SECOND / 10, SECOND / 8);
}

RUN_TESTS(T(with_a_late_daemon_an_idle_heap_collects_before_half_of_the_room_is_gone),
          T(a_late_daemon_is_in_itself_no_reason_to_collect),
          T(a_daemon_that_is_on_time_judges_the_neighbours),
          T(a_joined_heap_sleeps_if_it_is_small_or_memory_is_ample))
