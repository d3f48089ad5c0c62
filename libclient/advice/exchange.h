/*
 * What one heap and the daemon tell each other over their link: the daemon's published advice, and
 * the heap's statistics and decisions. Reading and writing the shared page makes no system call.
 */
#pragma once

#include "advice/decision_log.h"
#include "advice/link.h"

/* The facts that decide whether the daemon needs to hear from a heap before its next pass. */
struct gca_heap_needs {
    uint64_t floor_bytes, heap_bytes, wanted_bytes;
    uint64_t cgroup_moves, decisions;
    bool tight;
};

struct gca_exchange {
    struct gca_link link;
    bool inherited; /* the link is still the parent process's, so its page must not be used */
    struct gca_published_advice published; /* the last valid copy */
    uint64_t published_sequence;           /* the slot's sequence count when it was last read */
    uint64_t heard_ns; /* when the daemon last published; 0 if its advice does not apply */
    uint64_t notified_ns;
    struct gca_heap_needs notified; /* as they were at that time */
};

/* The orders from gcadvisorctl that came with new advice. */
struct gca_orders {
    bool collect, release;
};

/* Whether the daemon's advice applies. */
static inline bool gca_exchange_is_joined(const struct gca_exchange *exchange)
{
    return exchange->heard_ns != 0;
}

/* The shared page, or NULL if this process has none of its own. */
static inline struct gca_page *gca_exchange_page(const struct gca_exchange *exchange)
{
    return exchange->inherited ? NULL : exchange->link.page;
}

/* Returns true, and sets `orders`, if the daemon has published new and valid advice. */
bool gca_exchange_read_advice(struct gca_exchange *exchange, uint64_t now_ns,
                              struct gca_orders *orders);

/* Stops applying the advice of a daemon that is silent for too long, until it next publishes. */
void gca_exchange_expire_advice(struct gca_exchange *exchange, uint64_t now_ns);

/* Drops the advice of a daemon that the link no longer leads to. */
void gca_exchange_forget_advice(struct gca_exchange *exchange);

/* These do nothing without a page. */
void gca_exchange_write_statistics(struct gca_exchange *exchange,
                                   const struct gca_statistics *statistics);
void gca_exchange_write_decision(struct gca_exchange *exchange,
                                 const struct gca_decision *decision);
void gca_exchange_write_log(struct gca_exchange *exchange, const struct gca_decision_log *log);

/* The daemon reads the page once a second anyway. This notifies it only if that is too late. */
void gca_exchange_notify_if_due(struct gca_exchange *exchange, const struct gca_heap_needs *needs,
                                uint64_t now_ns);
