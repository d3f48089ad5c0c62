/* The functions that every script starts with. README.md lists them. */
#include "vm.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define NUMBER_TEXT_BYTES 32
#define EXACT_INTEGER_MAX 9007199254740992.0 /* 2 to the 53rd */
#define BUFFER_BYTES_MAX ((size_t)1 << 40)

/* Whole numbers are the common case, and snprintf is slow. */
static value integer_text(struct vm *vm, uint64_t integer)
{
    char text[NUMBER_TEXT_BYTES], *end = text + sizeof(text), *start = end;

    do
        *--start = (char)('0' + integer % 10);
    while (integer /= 10);
    return new_string(vm, start, (size_t)(end - start));
}

static value builtin_str(struct vm *vm, value *arguments)
{
    char text[NUMBER_TEXT_BYTES];
    double number = to_number(arguments[0]);

    if (is_kind(arguments[0], KIND_STRING))
        return arguments[0];
    if (!is_number(arguments[0]))
        return new_string(vm, describe(arguments[0]), strlen(describe(arguments[0])));
    if (number >= 0 && number <= EXACT_INTEGER_MAX && number == floor(number))
        return integer_text(vm, (uint64_t)number);
    return new_string(vm, text, (size_t)snprintf(text, sizeof(text), "%.16g", number));
}

static value builtin_number(struct vm *vm, value *arguments)
{
    const struct string *string = expect(vm, arguments[0], KIND_STRING);
    char text[NUMBER_TEXT_BYTES] = "", *end;

    if (string->length == 0 || string->length >= sizeof(text))
        return NIL;
    memcpy(text, string->bytes, string->length);

    /* The text could name any NaN, even one that would pass for an object. */
    double number = strtod(text, &end);
    return end == text + string->length && !isnan(number) ? from_number(number) : NIL;
}

static value builtin_floor(struct vm *vm, value *arguments)
{
    return from_number(floor(expect_number(vm, arguments[0])));
}

static value builtin_print(struct vm *vm, value *arguments)
{
    for (value *argument = arguments; argument < vm->top; argument++) {
        const struct string *text = to_string(builtin_str(vm, argument));

        if (argument > arguments)
            putchar(' ');
        fwrite(text->bytes, 1, text->length, stdout);
    }
    putchar('\n');
    return NIL;
}

static value builtin_error(struct vm *vm, value *arguments)
{
    const struct string *text = to_string(builtin_str(vm, arguments));

    fail(vm, "%.*s", (int)text->length, text->bytes);
}

static size_t length_of(struct vm *vm, value v)
{
    if (is_kind(v, KIND_ARRAY))
        return to_array(v)->count;
    if (is_kind(v, KIND_STRING))
        return to_string(v)->length;
    if (is_kind(v, KIND_TABLE))
        return table_count(to_table(v));
    if (is_kind(v, KIND_WEAK_TABLE))
        return weak_count(vm, to_object(v));
    if (!is_kind(v, KIND_BUFFER))
        fail(vm, "%s has no length", describe(v));
    return expect_open_buffer(vm, v)->length;
}

static value builtin_len(struct vm *vm, value *arguments)
{
    return from_number((double)length_of(vm, arguments[0]));
}

static value builtin_push(struct vm *vm, value *arguments)
{
    expect(vm, arguments[0], KIND_ARRAY);
    append(vm, &arguments[0], &arguments[1]);
    return NIL;
}

static value builtin_pop(struct vm *vm, value *arguments)
{
    struct array *array = expect(vm, arguments[0], KIND_ARRAY);

    if (array->count == 0)
        fail(vm, "cannot pop from an empty array");

    value item = array->items[--array->count];
    store(vm, array->items, &array->items[array->count], NIL);
    return item;
}

static value builtin_slice(struct vm *vm, value *arguments)
{
    if (!is_kind(arguments[0], KIND_STRING))
        expect(vm, arguments[0], KIND_ARRAY);

    size_t end = expect_index(vm, arguments[2], length_of(vm, arguments[0]) + 1);
    size_t start = expect_index(vm, arguments[1], end + 1), count = end - start;
    if (is_kind(arguments[0], KIND_STRING)) {
        struct string *string = allocate_string(vm, count);

        memcpy(string->bytes, to_string(arguments[0])->bytes + start, count);
        return from_object(KIND_STRING, string);
    }

    value result = new_array(vm, count);
    if (count > 0)
        copy_values(vm, to_array(result)->items, 0, to_array(arguments[0])->items + start, count);
    to_array(result)->count = (uint32_t)count;
    return result;
}

static value builtin_copy(struct vm *vm, value *arguments)
{
    const struct array *to = expect(vm, arguments[0], KIND_ARRAY);
    const struct array *from = expect(vm, arguments[2], KIND_ARRAY);

    if (from->count > to->count)
        fail(vm, "cannot copy %u items into an array of %u", from->count, to->count);
    copy_values(vm, to->items, expect_index(vm, arguments[1], to->count - from->count + 1UL),
                from->items, from->count);
    return NIL;
}

static value builtin_join(struct vm *vm, value *arguments)
{
    const struct array *parts = expect(vm, arguments[0], KIND_ARRAY);
    const struct string *separator = expect(vm, arguments[1], KIND_STRING);
    size_t length = 0;

    for (uint32_t i = 0; i < parts->count && length <= UINT32_MAX; i++) {
        const struct string *part = expect(vm, parts->items[i], KIND_STRING);
        length += (size_t)part->length + (i > 0 ? separator->length : 0);
    }

    struct string *result = allocate_string(vm, length);
    char *end = result->bytes;
    parts = to_array(arguments[0]); /* both may have moved */
    separator = to_string(arguments[1]);
    for (uint32_t i = 0; i < parts->count; i++) {
        const struct string *part = to_string(parts->items[i]);

        if (i > 0) {
            memcpy(end, separator->bytes, separator->length);
            end += separator->length;
        }
        memcpy(end, part->bytes, part->length);
        end += part->length;
    }
    return from_object(KIND_STRING, result);
}

static value builtin_keys(struct vm *vm, value *arguments)
{
    expect(vm, arguments[0], KIND_TABLE);
    return table_keys(vm, &arguments[0]);
}

static value builtin_weak_table(struct vm *vm, value *arguments)
{
    (void)arguments;
    return from_object(KIND_WEAK_TABLE, allocate(vm, TYPE_WEAK_TABLE, 0));
}

static value builtin_coroutine(struct vm *vm, value *arguments)
{
    const struct closure *body = expect(vm, arguments[0], KIND_CLOSURE);

    if (body->function->native || body->function->arity > 1)
        fail(vm, "a coroutine needs a function of the script, with at most one parameter");

    struct coroutine *coroutine = allocate(vm, TYPE_COROUTINE, 0);
    gca_store(vm->thread, coroutine, &coroutine->body, to_closure(arguments[0]));
    return from_object(KIND_COROUTINE, coroutine);
}

static value builtin_done(struct vm *vm, value *arguments)
{
    const struct coroutine *coroutine = expect(vm, arguments[0], KIND_COROUTINE);

    return from_bool(coroutine->state == FINISHED);
}

static value builtin_buffer(struct vm *vm, value *arguments)
{
    return new_buffer(vm, expect_index(vm, arguments[0], BUFFER_BYTES_MAX));
}

static value builtin_close(struct vm *vm, value *arguments)
{
    close_buffer(vm, expect_open_buffer(vm, arguments[0]));
    return NIL;
}

static value builtin_buffer_bytes(struct vm *vm, value *arguments)
{
    struct gca_heap_statistics statistics = {.size = sizeof(statistics)};

    (void)arguments;
    gca_heap_read_statistics(vm->heap, &statistics);
    return from_number((double)statistics.external_bytes);
}

static value builtin_collect(struct vm *vm, value *arguments)
{
    (void)arguments;
    gca_collect(vm->thread, GCA_FULL);
    gca_run_finalizers(vm->thread);
    return NIL;
}

#define BUILTIN(word, parameters)                                                                  \
    {                                                                                              \
        .name = #word, .name_length = sizeof(#word) - 1, .arity = (parameters),                    \
        .native = builtin_##word                                                                   \
    }

static const struct function builtins[] = {
    BUILTIN(str, 1),          BUILTIN(number, 1),    BUILTIN(floor, 1),   BUILTIN(print, ANY_ARITY),
    BUILTIN(error, 1),        BUILTIN(len, 1),       BUILTIN(push, 2),    BUILTIN(pop, 1),
    BUILTIN(slice, 3),        BUILTIN(copy, 3),      BUILTIN(join, 2),    BUILTIN(keys, 1),
    BUILTIN(weak_table, 0),   BUILTIN(coroutine, 1), BUILTIN(done, 1),    BUILTIN(buffer, 1),
    BUILTIN(buffer_bytes, 0), BUILTIN(close, 1),     BUILTIN(collect, 0),
};

/* Pops the global's value. */
static void define(struct vm *vm, const value *names, const char *name)
{
    uint32_t global = find_global(vm, names, name, strlen(name));

    vm->statics[global] = pop(vm);
}

void define_builtins(struct vm *vm, const value *names, char *const *arguments)
{
    for (size_t i = 0; i < sizeof(builtins) / sizeof(builtins[0]); i++) {
        push_closure(vm, &builtins[i]);
        define(vm, names, builtins[i].name);
    }

    const value *array = push(vm, new_array(vm, 0));
    for (; *arguments; arguments++) {
        append(vm, array, push(vm, new_string(vm, *arguments, strlen(*arguments))));
        pop(vm);
    }
    define(vm, names, "arguments");
}
