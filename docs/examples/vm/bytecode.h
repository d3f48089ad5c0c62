/* Compiled code. It lies outside the heap, and lasts as long as the VM. */
#pragma once

#include "value.h"

struct vm;

/* An opcode in the low byte, and an operand N above it. None pushes more than one value. */
typedef uint32_t instruction;

#define OPERAND_SHIFT 8
#define INSTRUCTIONS_MAX 65536 /* in one function */
#define VARIABLES_MAX 256      /* a function's locals, and likewise its upvalues */

/*
 * Comments show the top of the stack before and after. A jump is relative to what follows it. Each
 * OP_SET follows its OP_GET, and the comparisons follow the arithmetic.
 */
enum opcode {
    OP_CONSTANT,      /* -> statics[N] */
    OP_POP,           /* v -> */
    OP_DROP,          /* pops N locals, and closes their upvalues */
    OP_GET_LOCAL,     /* -> v */
    OP_SET_LOCAL,     /* v -> */
    OP_GET_UPVALUE,   /* -> v */
    OP_SET_UPVALUE,   /* v -> */
    OP_GET_GLOBAL,    /* -> statics[N]; its name is in statics[N + 1] */
    OP_SET_GLOBAL,    /* v -> */
    OP_DEFINE_GLOBAL, /* v -> */
    OP_GET,           /* container key -> v */
    OP_SET,           /* container key v -> */
    OP_ADD,           /* a b -> result, as do the next ten */
    OP_SUBTRACT,
    OP_MULTIPLY,
    OP_DIVIDE,
    OP_MODULO,
    OP_LESS,
    OP_LESS_OR_EQUAL,
    OP_GREATER,
    OP_GREATER_OR_EQUAL,
    OP_EQUAL,
    OP_UNEQUAL,
    OP_NEGATE,      /* a -> -a */
    OP_NOT,         /* a -> not a */
    OP_JUMP,        /* forwards */
    OP_LOOP,        /* backwards */
    OP_JUMP_UNLESS, /* condition -> */
    OP_AND,         /* jumps if the top is false, or else pops it */
    OP_OR,          /* jumps if the top is true, or else pops it */
    OP_FOR_RANGE,   /* i end -> i+1 end i, or jumps */
    OP_FOR_EACH,    /* array i -> array i+1 array[i], or jumps */
    OP_ARRAY,       /* N items -> array */
    OP_TABLE,       /* N keys with their values -> table */
    OP_CLOSURE,     /* -> a closure of functions[N] */
    OP_CALL,        /* closure, N arguments -> result */
    OP_RETURN,      /* result -> */
    OP_RESUME,      /* coroutine v -> what it yields or returns */
    OP_YIELD        /* v -> what it is resumed with */
};

/* Where a new closure finds one of its upvalues: in the function that makes it. */
struct capture {
    uint16_t index;
    bool is_local;
};

#define ANY_ARITY UINT32_MAX

struct function {
    const char *name; /* not terminated */
    int name_length;
    uint32_t arity;
    /* Of a built-in, whose arguments reach up to the top of the stack. It has nothing below. */
    value (*native)(struct vm *vm, value *arguments);
    instruction *code;
    uint32_t *lines;
    uint32_t length, capacity;
    struct capture *captures;
    uint32_t capture_count;
};
