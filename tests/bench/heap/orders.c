/*
 * Order processing on four threads, a warehouse each. An order is priced, waits its turn, and is
 * then shipped by the next warehouse's thread. A customer keeps the latest invoice.
 */
#include "runtime.h"

#define WAREHOUSES 4
#define ITEMS 50000
#define CUSTOMERS 15000
#define BACKLOG 8000
#define ORDERS 400000
#define BATCH 64

struct text {
    size_t length;
    char bytes[];
};
TYPE(text, .element_bytes = 1);

struct item {
    struct text *name;
    uint64_t cents;
};
TYPE(item, FIELDS(FIELD(item, name, "text")));

struct amount {
    uint64_t cents;
};
TYPE(amount, .tag = 0);

struct line {
    struct line *next;
    struct item *item;
    struct amount *price;
};
TYPE(line,
     FIELDS(FIELD(line, next, "line"), FIELD(line, item, "item"), FIELD(line, price, "amount")));

struct order {
    struct order *next;
    struct line *lines;
};
TYPE(order, FIELDS(FIELD(order, next, "order"), FIELD(order, lines, "line")));

struct customer {
    struct text *address, *invoice;
};
TYPE(customer, FIELDS(FIELD(customer, address, "text"), FIELD(customer, invoice, "text")));

struct list {
    size_t count;
    void *entries[];
};
TYPE(list, POINTERS("item|customer"));

static struct warehouse {
    struct {
        struct list *customers;
        struct order *oldest, *newest;
        struct order *inbox; /* under the lock */
    } roots;
    pthread_mutex_t lock;
    pthread_t thread;
    uint64_t random, checksum;
} __attribute__((aligned(128))) warehouses[WAREHOUSES];

static struct list *catalogue;
static double run_scale;
static pthread_barrier_t round_end;

static struct text *make_text(struct gca_thread *thread, uint64_t number, size_t length)
{
    struct text *text = NEW_ARRAY(text, length);

    text->length = length;
    memset(text->bytes, (int)('a' + number % 26), length);
    return text;
}

static struct amount *add_percent(struct gca_thread *thread, uint64_t cents, uint64_t percent)
{
    struct amount *amount = NEW(amount);

    amount->cents = cents + cents * percent / 100;
    return amount;
}

static void take_order(struct gca_thread *thread, struct warehouse *warehouse)
{
    struct order *order = NEW(order);
    HANDLES(order);
    uint64_t total = 0;

    for (uint64_t lines = 3 + random_below(&warehouse->random, 8); lines--;) {
        struct line *line = NEW(line);
        uint64_t popular = random_below(&warehouse->random, catalogue->count);

        STORE(line, next, order->lines);
        STORE(line, item, catalogue->entries[random_below(&warehouse->random, popular + 1)]);
        STORE(order, lines, line);
        uint64_t with_margin = add_percent(thread, line->item->cents, 30)->cents;
        STORE(order->lines, price, add_percent(thread, with_margin, 20));
        total += order->lines->price->cents;
        warehouse->checksum +=
            (uint8_t)make_text(thread, total, 60)->bytes[59]; /* for the screen */
    }
    size_t customer = random_below(&warehouse->random, warehouse->roots.customers->count);
    STORE((struct customer *)warehouse->roots.customers->entries[customer], invoice,
          make_text(thread, total, 80));
    if (warehouse->roots.newest)
        STORE(warehouse->roots.newest, next, order);
    else
        warehouse->roots.oldest = order;
    warehouse->roots.newest = order;
}

static void lock(struct gca_thread *thread, struct warehouse *warehouse)
{
    set_blocking(thread, true);
    pthread_mutex_lock(&warehouse->lock);
    set_blocking(thread, false);
}

static void send_batch(struct gca_thread *thread, struct warehouse *from, struct warehouse *to)
{
    lock(thread, to);
    for (int i = 0; i < BATCH; i++) {
        struct order *order = from->roots.oldest;

        from->roots.oldest = order->next;
        STORE(order, next, to->roots.inbox);
        to->roots.inbox = order;
    }
    pthread_mutex_unlock(&to->lock);
}

/* Sums, so that the checksum does not depend on when an order arrives. */
static void ship(struct gca_thread *thread, struct warehouse *warehouse)
{
    lock(thread, warehouse);
    struct order *order = warehouse->roots.inbox;
    warehouse->roots.inbox = NULL;
    pthread_mutex_unlock(&warehouse->lock);
    for (; order; order = order->next)
        for (const struct line *line = order->lines; line; line = line->next)
            warehouse->checksum += mix(line->price->cents, line->item->cents);
}

static void *run_warehouse(void *argument)
{
    struct warehouse *warehouse = argument;
    struct warehouse *next = &warehouses[(warehouse - warehouses + 1) % WAREHOUSES];
    struct gca_thread *thread = attach();
    size_t customers = sat_scale(CUSTOMERS, run_scale);

    warehouse->roots.customers = NEW_ARRAY(list, customers);
    for (size_t i = 0; i < customers; i++) {
        STORE(warehouse->roots.customers, entries[i], NEW(customer));
        STORE((struct customer *)warehouse->roots.customers->entries[i], address,
              make_text(thread, i, 100));
    }
    warehouse->roots.customers->count = customers;
    for (uint64_t i = 0; i <= sat_scale(BACKLOG, run_scale); i++)
        take_order(thread, warehouse);
    for (uint64_t batch = sat_scale(ORDERS, run_scale) / BATCH + 1; batch--;) {
        for (int i = 0; i < BATCH; i++)
            take_order(thread, warehouse);
        send_batch(thread, warehouse, next);
        /* No thread gets far ahead, or its orders would pile up in an inbox. */
        if (batch % BATCH == 0) {
            set_blocking(thread, true);
            pthread_barrier_wait(&round_end);
            set_blocking(thread, false);
        }
        ship(thread, warehouse);
    }
    detach(thread);
    return NULL;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    size_t items = sat_scale(ITEMS, scale);
    uint64_t checksum = 0;

    DEFINE(text), DEFINE(item), DEFINE(amount), DEFINE(line), DEFINE(order), DEFINE(customer);
    DEFINE(list);
    add_roots(&catalogue, 1);
    catalogue = NEW_ARRAY(list, items);
    for (size_t i = 0; i < items; i++) {
        STORE(catalogue, entries[i], NEW(item));
        STORE((struct item *)catalogue->entries[i], name, make_text(thread, i, 40));
        ((struct item *)catalogue->entries[i])->cents = 100 + i % 9900;
    }
    catalogue->count = items;

    run_scale = scale;
    pthread_barrier_init(&round_end, NULL, WAREHOUSES);
    set_blocking(thread, true);
    for (size_t i = 0; i < WAREHOUSES; i++) {
        warehouses[i].random = i;
        pthread_mutex_init(&warehouses[i].lock, NULL);
        add_roots(&warehouses[i].roots, sizeof(warehouses[i].roots) / sizeof(uintptr_t));
    }
    for (size_t i = 0; i < WAREHOUSES; i++)
        if (pthread_create(&warehouses[i].thread, NULL, run_warehouse, &warehouses[i]))
            give_up("cannot start a thread");
    for (size_t i = 0; i < WAREHOUSES; i++)
        pthread_join(warehouses[i].thread, NULL);
    set_blocking(thread, false);
    for (size_t i = 0; i < WAREHOUSES; i++)
        checksum = mix(checksum, warehouses[i].checksum);
    return checksum;
}
