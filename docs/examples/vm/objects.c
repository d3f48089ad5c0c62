/* The types of object, as the collector and the error messages know them. */
#include "vm.h"

#define POINTER(type, member)                                                                      \
    {                                                                                              \
        offsetof(struct type, member), #member, NULL, 0                                            \
    }
#define FIELDS(list) .fields = (list), .field_count = sizeof(list) / sizeof((list)[0])
#define ELEMENTS(field) .element_bytes = 8, .element_fields = &(field), .element_field_count = 1
#define STRUCT(type) .name = #type, .bytes = sizeof(struct type)

static const struct gca_field any_value = {0, "item", NULL, GCA_TAGGED};
static const struct gca_field any_pointer = {0, "item", NULL, 0};
static const struct gca_field array_fields[] = {POINTER(array, items)};
static const struct gca_field table_fields[] = {POINTER(table, entries)};
static const struct gca_field weak_table_fields[] = {POINTER(weak_table, ephemerons)};
static const struct gca_field upvalue_fields[] = {
    {offsetof(struct upvalue, closed), "closed", NULL, GCA_TAGGED}, POINTER(upvalue, next)};
static const struct gca_field coroutine_fields[] = {
    POINTER(coroutine, body), POINTER(coroutine, saved), POINTER(coroutine, parked)};

static const struct gca_type_description descriptions[TYPE_COUNT] = {
    [TYPE_STRING] = {STRUCT(string), .element_bytes = 1},
    [TYPE_VALUES] = {.name = "values", ELEMENTS(any_value)},
    [TYPE_ARRAY] = {STRUCT(array), FIELDS(array_fields)},
    [TYPE_TABLE] = {STRUCT(table), FIELDS(table_fields)},
    [TYPE_EPHEMERONS] = {.name = "ephemerons", ELEMENTS(any_pointer)},
    [TYPE_WEAK_TABLE] = {STRUCT(weak_table), FIELDS(weak_table_fields)},
    [TYPE_UPVALUE] = {STRUCT(upvalue), FIELDS(upvalue_fields)},
    [TYPE_CLOSURE] = {STRUCT(closure), ELEMENTS(any_pointer)},
    [TYPE_SAVED_STACK] = {STRUCT(saved_stack), .element_bytes = sizeof(value),
                          .tracer = trace_saved_stack},
    [TYPE_COROUTINE] = {STRUCT(coroutine), FIELDS(coroutine_fields)},
    [TYPE_BUFFER] = {STRUCT(buffer)},
};

static const char *const kind_names[] = {
    [KIND_STRING] = "a string",    [KIND_ARRAY] = "an array",
    [KIND_TABLE] = "a table",      [KIND_WEAK_TABLE] = "a weak table",
    [KIND_CLOSURE] = "a function", [KIND_COROUTINE] = "a coroutine",
    [KIND_BUFFER] = "a buffer",
};

void define_types(struct vm *vm)
{
    for (int type = 0; type < TYPE_COUNT; type++) {
        struct gca_type_description description = descriptions[type];

        description.size = sizeof(description);
        if (gca_define_type(vm->heap, &description, &vm->types[type]) < 0)
            fail(vm, "%s", gca_error());
    }
}

/* The heap is full. Dead buffers stay in it until their finalizers have run, so that may help. */
void *allocate_or_fail(struct vm *vm, enum type type, size_t length)
{
    void *object = NULL;

    if (gca_run_finalizers(vm->thread) > 0)
        object = gca_allocate_array(vm->thread, vm->types[type], length);
    if (!object)
        fail(vm, "out of memory: the heap is full");
    return object;
}

const char *describe(value v)
{
    if (is_object(v))
        return kind_names[v & KIND_BITS];
    return is_number(v) ? "a number" : v == NIL ? "nil" : v == TRUE ? "true" : "false";
}

void *expect(struct vm *vm, value v, enum kind kind)
{
    if (!is_kind(v, kind))
        fail(vm, "expected %s, but got %s", kind_names[kind], describe(v));
    return to_object(v);
}

double expect_number(struct vm *vm, value v)
{
    if (!is_number(v))
        fail(vm, "expected a number, but got %s", describe(v));
    return to_number(v);
}

size_t expect_index(struct vm *vm, value v, size_t end)
{
    double number = expect_number(vm, v);

    if (!(number >= 0 && number < (double)end) || number != (double)(int64_t)number)
        fail(vm, "expected a whole number in 0..%zu, but got %.14g", end, number);
    return (size_t)(int64_t)number;
}
