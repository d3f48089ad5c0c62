/*
 * BENCH_THREADS threads (1 by default) each do the same work and share nothing. A thread answers
 * requests by building and reading a small document, and keeps a few of them in its own table of
 * sessions. The checksum is the same for any number of threads.
 */
#include "runtime.h"

#define THREADS_MAX 64
#define SESSIONS 4000
#define REQUESTS 500000
#define KEPT_ONE_IN 32
#define DOCUMENT_DEPTH 3
#define CHILDREN_MAX 4

struct text {
    size_t length;
    char bytes[];
};
TYPE(text, .element_bytes = 1);

struct element {
    struct element *next, *children;
    struct text *text;
};
TYPE(element, FIELDS(FIELD(element, next, "element"), FIELD(element, children, "element"),
                     FIELD(element, text, "text")));

struct table {
    size_t count;
    struct element *documents[];
};
TYPE(table, POINTERS("element"));

static struct worker {
    pthread_t thread;
    double scale;
    uint64_t checksum;
} workers[THREADS_MAX];

static struct text *make_text(struct gca_thread *thread, uint64_t number)
{
    size_t length = 8 + number % 32;
    struct text *text = NEW_ARRAY(text, length);

    text->length = length;
    memset(text->bytes, (int)('a' + number % 26), length);
    return text;
}

static struct element *make_document(struct gca_thread *thread, uint64_t *random, int depth)
{
    struct element *element = NEW(element);
    HANDLES(element);

    if (depth == 0) {
        STORE(element, text, make_text(thread, next_random(random)));
        return element;
    }
    for (uint64_t count = 1 + random_below(random, CHILDREN_MAX); count--;) {
        struct element *child = make_document(thread, random, depth - 1);

        STORE(child, next, element->children);
        STORE(element, children, child);
    }
    return element;
}

static uint64_t sum_document(const struct element *element)
{
    uint64_t sum = element->text ? (uint8_t)element->text->bytes[element->text->length - 1] : 0;

    for (const struct element *child = element->children; child; child = child->next)
        sum = mix(sum, sum_document(child));
    return sum;
}

static void *serve(void *argument)
{
    struct worker *worker = argument;
    struct gca_thread *thread = attach();
    uint64_t sessions = sat_scale(SESSIONS, worker->scale) + 1, random = 1, checksum = 0;
    {
        struct table *table = NEW_ARRAY(table, sessions);
        HANDLES(table);

        table->count = sessions;
        for (size_t i = 0; i < sessions; i++)
            STORE(table, documents[i], make_document(thread, &random, DOCUMENT_DEPTH));
        for (uint64_t left = sat_scale(REQUESTS, worker->scale); left--;) {
            struct element *document = make_document(thread, &random, DOCUMENT_DEPTH);

            checksum = mix(checksum, sum_document(document));
            if (random_below(&random, KEPT_ONE_IN) == 0) {
                size_t session = random_below(&random, sessions);

                checksum = mix(checksum, sum_document(table->documents[session]));
                STORE(table, documents[session], document);
            }
        }
    }
    worker->checksum = checksum;
    detach(thread);
    return NULL;
}

static size_t thread_count(void)
{
    const char *text = getenv("BENCH_THREADS");
    char *end = NULL;
    unsigned long count = text ? strtoul(text, &end, 10) : 1;

    if ((end && *end) || count < 1 || count > THREADS_MAX)
        give_up("expected BENCH_THREADS to be from 1 to 64");
    return count;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    size_t count = thread_count();

    DEFINE(text), DEFINE(element), DEFINE(table);
    set_blocking(thread, true);
    for (size_t i = 0; i < count; i++) {
        workers[i].scale = scale;
        if (pthread_create(&workers[i].thread, NULL, serve, &workers[i]))
            give_up("cannot start a thread");
    }
    for (size_t i = 0; i < count; i++)
        pthread_join(workers[i].thread, NULL);
    set_blocking(thread, false);
    for (size_t i = 1; i < count; i++)
        if (workers[i].checksum != workers[0].checksum)
            give_up("two threads found different checksums");
    return workers[0].checksum;
}
