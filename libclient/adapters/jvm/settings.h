/* The sizes that the JVM would use without advice, and which of them the user chose. */
#pragma once

#include "protocol/messages.h"

struct jvm_settings {
    int version;
    uint64_t maximum_bytes, initial_bytes;
    uint64_t floor_bytes;       /* -Xms, or 0 */
    uint64_t young_floor_bytes; /* -Xmn, or 0 */
    bool maximum_by_hand, initial_by_hand, young_by_hand, pages_by_hand;
    bool addresses_scarce; /* address space that is never touched counts against some limit */
    char reason[GCA_COLLECTOR_REASON_MAX]; /* names the sizes that were set by hand; or empty */
};

/* Call it after HotSpot's ergonomics, and before any flag is changed. A tool is one of the JDK's
 * programs other than java. */
void jvm_settings_read(struct jvm_settings *settings, int version, bool is_tool);

/* The maximum heap size under this limit. It is never below the JVM's own choice. */
uint64_t jvm_settings_maximum(const struct jvm_settings *settings, uint64_t limit_bytes);
