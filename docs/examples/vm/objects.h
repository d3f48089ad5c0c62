/* The layout of each heap object. objects.c describes them to the collector. */
#pragma once

#include "bytecode.h"

enum type {
    TYPE_STRING,
    TYPE_VALUES, /* a bare C array of values */
    TYPE_ARRAY,
    TYPE_TABLE,
    TYPE_EPHEMERONS, /* a bare C array of pointers */
    TYPE_WEAK_TABLE,
    TYPE_UPVALUE,
    TYPE_CLOSURE,
    TYPE_SAVED_STACK,
    TYPE_COROUTINE,
    TYPE_BUFFER,
    TYPE_COUNT
};

struct string {
    uint32_t length;
    uint32_t hash; /* 0 until it is needed */
    char bytes[];
};

struct array {
    value *items;
    uint32_t count, capacity;
};

struct entry {
    value key, value;
};

/* Both kinds of table use linear probing. `used` counts the slots that were ever filled. */
struct table {
    struct entry *entries;
    uint32_t used, capacity;
};

struct weak_table {
    void **ephemerons;
    uint32_t used, capacity;
};

/* A captured variable. It lives in the stack's `slot` while it is open, and here afterwards. */
struct upvalue {
    value closed;
    struct upvalue *next;
    uint32_t slot;
    bool is_open;
};

struct closure {
    const struct function *function;
    struct upvalue *upvalues[];
};

/* A call in progress. The stack holds its closure at `base`, and then its locals. */
struct frame {
    const instruction *next;
    uint32_t base;
    bool starts_coroutine; /* which is then just below `base` */
};

/* Values, then frames, then unused words. No field list can say that, so it has a tracer. */
struct saved_stack {
    uint32_t value_count, frame_count;
    size_t capacity_words;
    value words[];
};

struct coroutine {
    struct closure *body;
    struct saved_stack *saved;
    struct upvalue *parked; /* those that were open when it yielded */
    enum {
        FRESH,
        RUNNING,
        SUSPENDED,
        FINISHED
    } state;
};

/* Bytes outside the heap. */
struct buffer {
    struct block *block; /* NULL once it is closed */
    unsigned char *bytes;
    size_t length;
};

static inline struct string *to_string(value v)
{
    return to_object(v);
}

static inline struct array *to_array(value v)
{
    return to_object(v);
}

static inline struct table *to_table(value v)
{
    return to_object(v);
}

static inline struct closure *to_closure(value v)
{
    return to_object(v);
}

static inline struct coroutine *to_coroutine(value v)
{
    return to_object(v);
}
