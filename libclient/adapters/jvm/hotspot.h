/*
 * HotSpot's flags, fields and counters. libjvm exports a description of them for debuggers, so
 * every address is looked up by name and none is compiled in.
 */
#pragma once

#include "system/base.h"

/* `inside` is any address in libjvm. Returns the major version, or 0 if this is not HotSpot. */
int hotspot_open(const void *inside);

/* The address of a field of `object`, or of a static field if `object` is NULL. Returns NULL if
 * there is no such field, or if it needs an object, so that lookups can be chained. */
void *hotspot_field(void *object, const char *type, const char *name);

/* The value of such a field that holds a pointer; or NULL. */
void *hotspot_pointer(void *object, const char *type, const char *name);

/* The CollectedHeap, once it has been made. */
void *hotspot_heap(void);

/* The value of a counter that jstat would show; or NULL. */
const void *hotspot_counter(const char *name);

/* A flag of boolean or integer type. The calls below accept NULL, for one that this JVM lacks. */
struct hotspot_flag;

struct hotspot_flag *hotspot_flag(const char *name);
uint64_t hotspot_get(const struct hotspot_flag *flag);

/* Whether the user has set it: in an option, a variable, a file, or since then through jcmd. */
bool hotspot_is_by_hand(const struct hotspot_flag *flag);

/* Sets a flag as HotSpot's own ergonomics would. One that was set by hand stays as it is. */
void hotspot_set(struct hotspot_flag *flag, uint64_t value);

/* Makes a flag count as set by HotSpot's ergonomics, whoever set it. */
void hotspot_adopt(struct hotspot_flag *flag);

/* Sets a flag whoever set it before, and returns the old value, for the caller to put back. */
uint64_t hotspot_exchange(struct hotspot_flag *flag, uint64_t value);

/* Reads a word that the JVM's threads may be changing. */
static inline uint64_t hotspot_load(const size_t *word)
{
    return __atomic_load_n(word, __ATOMIC_RELAXED);
}
