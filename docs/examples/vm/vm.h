/*
 * The state of the VM, and what its files offer each other.
 *
 * Any allocation may move any object. The value stack is a root, so C code keeps there whatever it
 * needs afterwards, and a function that allocates takes its operands as pointers into the stack.
 */
#pragma once

#include "objects.h"

#include <setjmp.h>

#define STACK_VALUES 500000
#define FRAMES_MAX 100000
#define STATICS_MAX 65536
#define TEMPORARIES_MAX 8 /* that C code pushes at once */

struct vm {
    struct gca_heap *heap;
    struct gca_thread *thread;
    const struct gca_type *types[TYPE_COUNT];

    value *top;           /* the first free slot of the stack */
    struct frame *frame;  /* the running one; frames[0] stands for the host */
    struct upvalue *open; /* by falling slot */
    uint32_t static_count;

    struct function **functions;
    uint32_t function_count;
    struct block *blocks; /* of all open buffers */

    const char *path;
    char *source;
    uint32_t line; /* that the compiler has reached */
    jmp_buf on_error;

    value statics[STATICS_MAX]; /* constants and globals */
    struct frame frames[FRAMES_MAX];
    /* Only calls check for overflow, so there is room beyond for all that one function pushes. */
    value stack[STACK_VALUES + INSTRUCTIONS_MAX + TEMPORARIES_MAX];
};

static inline value *push(struct vm *vm, value v)
{
    *vm->top = v;
    return vm->top++;
}

static inline value pop(struct vm *vm)
{
    return *--vm->top;
}

static inline void store(struct vm *vm, void *object, value *field, value v)
{
    gca_store(vm->thread, object, field, (void *)(uintptr_t)v);
}

/* vm.c */

/* Runs the script at `path` on a new heap, and returns an exit status. `arguments` end in NULL. */
int run_script(struct gca_heap_options options, const char *path, char *const *arguments);

/* Prints the message after the script's name and line, and abandons the script. */
_Noreturn void fail(struct vm *vm, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* As realloc, but it fails the script rather than return NULL. */
void *resize(struct vm *vm, void *memory, size_t count, size_t item_bytes);

/* Returns its index. */
uint32_t add_static(struct vm *vm, value v);

/* objects.c */

void define_types(struct vm *vm);
void *allocate_or_fail(struct vm *vm, enum type type, size_t length);

static inline void *allocate(struct vm *vm, enum type type, size_t length)
{
    void *object = gca_allocate_array(vm->thread, vm->types[type], length);

    return object ? object : allocate_or_fail(vm, type, length);
}

/* Such as "an array", for messages. */
const char *describe(value v);

/* These return the object or the number in `v`, and fail the script if it is something else. */
void *expect(struct vm *vm, value v, enum kind kind);
double expect_number(struct vm *vm, value v);
size_t expect_index(struct vm *vm, value v, size_t end); /* a whole number below `end` */

/* sequences.c */

struct string *allocate_string(struct vm *vm, size_t length);
value new_string(struct vm *vm, const char *bytes, size_t length); /* not from the heap */
value concatenate(struct vm *vm, const value *left, const value *right);
int compare_strings(const struct string *left, const struct string *right);

value new_array(struct vm *vm, size_t capacity);
void append(struct vm *vm, const value *array, const value *item);
void copy_values(struct vm *vm, value *items, size_t start, const value *from, size_t count);

/* tables.c. Setting a key to nil deletes it. */

bool are_equal(value left, value right);
size_t capacity_for(size_t count);
bool is_crowded(size_t used, size_t capacity);

value new_table(struct vm *vm, size_t count);
value table_get(struct vm *vm, const struct table *table, value key);
void table_set(struct vm *vm, const value *table, const value *key, const value *v);
size_t table_count(const struct table *table);
value table_keys(struct vm *vm, const value *table);

/* weak_tables.c */

value weak_get(struct vm *vm, const struct weak_table *table, value key);
void weak_set(struct vm *vm, const value *table, const value *key, const value *v);
size_t weak_count(struct vm *vm, const struct weak_table *table);

/* calls.c. These take their operands from the stack, as the opcodes do. */

void push_closure(struct vm *vm, const struct function *function);
void close_upvalues(struct vm *vm, const value *lowest);
void call(struct vm *vm, uint32_t argument_count);
void return_from_call(struct vm *vm);
void check_depth(struct vm *vm, size_t more_values, size_t more_frames);

/* coroutines.c */

void trace_saved_stack(struct gca_visitor *visitor, void *owner);
void resume(struct vm *vm);
void yield(struct vm *vm);

/* buffers.c */

value new_buffer(struct vm *vm, size_t length);
struct buffer *expect_open_buffer(struct vm *vm, value v);
void close_buffer(struct vm *vm, struct buffer *buffer);
void free_blocks(struct vm *vm);

/* compiler.c */

/* Returns the static of the global with this name, adding it to the table `names` if it is new. */
uint32_t find_global(struct vm *vm, const value *names, const char *name, size_t length);
const struct function *compile(struct vm *vm, const value *names);

/* builtins.c */

void define_builtins(struct vm *vm, const value *names, char *const *arguments);

/* interpreter.c */

/* Runs until the outermost call returns. */
void interpret(struct vm *vm);
