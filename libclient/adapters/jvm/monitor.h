/*
 * The heap's figures and the advice in force. The VM thread updates and applies them at each pause,
 * and the agent's thread exchanges them with the advisor. There is one heap in a process.
 */
#pragma once

#include "adapters/jvm/collector.h"

#include <gcadvisor/advice.h>

/* How the agent has the whole heap collected, from the least to the most thorough. */
enum jvm_order {
    JVM_ORDER_NONE,
    JVM_ORDER_CONCURRENT, /* without stopping the program, if the collector can */
    JVM_ORDER_FULL,
    JVM_ORDER_RELEASE, /* a full collection that gives all free memory back */
};

/* Whether the heap can grow without passing its ceiling. */
enum jvm_room {
    JVM_ROOM,
    JVM_PAUSED,
    JVM_COLLECTION_DUE,
    JVM_NEIGHBOURS_HOLD_IT,
    JVM_NO_ROOM,
};

/* Before the heap is made: reports it as empty, and sets the flags from the first advice. */
void jvm_monitor_prepare(const struct jvm_collector *collector, const struct jvm_settings *settings,
                         struct gca_advisor *advisor);

/* Once the heap is made. Returns false if it cannot be steered. */
bool jvm_monitor_attach(void);

void jvm_monitor_pause_begins(void);
void jvm_monitor_pause_ends(void);

/* Reports the figures, and takes the advice. Only one thread at a time may call it. After an order
 * it gives no other until jvm_monitor_order_ends. */
enum jvm_order jvm_monitor_report(struct gca_advisor *advisor);

/* Whether allocations should be sampled from now on, for jvm_monitor_find_room. */
bool jvm_monitor_may_overrun(void);

/* For a thread that has just allocated an object of this size. It asks again, with the same ticket,
 * until the answer is final. The ticket starts as 0. */
enum jvm_room jvm_monitor_find_room(uint64_t object_bytes, uint64_t *ticket);

/* The bytes allocated so far. */
uint64_t jvm_monitor_allocated(void);

/* Call these around an order's collection, or only the second if it cannot be had. The agent has
 * allocated `own_bytes` to ask for it. */
void jvm_monitor_order_begins(uint64_t own_bytes);
void jvm_monitor_order_ends(void);
