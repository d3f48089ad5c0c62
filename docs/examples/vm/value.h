/*
 * A value is one NaN-boxed word. It is a double with its top 14 bits inverted, so the NaNs that no
 * arithmetic produces become the words whose top 14 bits are clear. Such a word holds an address,
 * with the kind of object in its low three bits. Zeroed memory reads as nil.
 */
#pragma once

#include <gcadvisor/heap.h>

#include <stdbool.h>
#include <string.h>

typedef uint64_t value;

#define NUMBER_BITS UINT64_C(0xfffc000000000000)
#define KIND_BITS UINT64_C(7)
#define ADDRESS_BITS (~(NUMBER_BITS | KIND_BITS))

/* The same encoding, told to the collector. It keeps the kind when it moves an object. */
#define VALUE_TAGGING                                                                              \
    ((struct gca_tagging){.address_mask = ADDRESS_BITS, .tag_mask = NUMBER_BITS, .last_tag = 0})

enum kind {
    KIND_CONSTANT,
    KIND_STRING,
    KIND_ARRAY,
    KIND_TABLE,
    KIND_WEAK_TABLE,
    KIND_CLOSURE,
    KIND_COROUTINE,
    KIND_BUFFER
};

/* The collector takes these for addresses outside its heap. Scripts never see the last two. */
#define NIL ((value)0)
#define FALSE ((value)8)
#define TRUE ((value)16)
#define UNDEFINED ((value)24)
#define DELETED ((value)32)

static inline bool is_number(value v)
{
    return v & NUMBER_BITS;
}

static inline value from_number(double number)
{
    value bits;

    memcpy(&bits, &number, sizeof(bits));
    return bits ^ NUMBER_BITS;
}

static inline double to_number(value v)
{
    double number;

    v ^= NUMBER_BITS;
    memcpy(&number, &v, sizeof(number));
    return number;
}

static inline value from_bool(bool truth)
{
    return truth ? TRUE : FALSE;
}

static inline bool is_true(value v)
{
    return v != NIL && v != FALSE;
}

static inline bool is_kind(value v, enum kind kind)
{
    return (v & ~ADDRESS_BITS) == kind;
}

static inline bool is_object(value v)
{
    return !is_number(v) && !is_kind(v, KIND_CONSTANT);
}

static inline value from_object(enum kind kind, const void *object)
{
    return (uintptr_t)object | kind;
}

static inline void *to_object(value v)
{
    return (void *)(uintptr_t)(v & ~KIND_BITS);
}

/* For tracers. */
static inline void visit_values(struct gca_visitor *visitor, value *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (is_object(values[i]))
            values[i] =
                (uintptr_t)gca_visit(visitor, to_object(values[i])) | (values[i] & KIND_BITS);
}
