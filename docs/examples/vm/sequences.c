/* Strings, which never change, and arrays, which grow. */
#include "vm.h"

#define FIRST_CAPACITY 4

struct string *allocate_string(struct vm *vm, size_t length)
{
    struct string *string = allocate(vm, TYPE_STRING, length);

    string->length = (uint32_t)length;
    string->hash = 0;
    return string;
}

value new_string(struct vm *vm, const char *bytes, size_t length)
{
    struct string *string = allocate_string(vm, length);

    memcpy(string->bytes, bytes, length);
    return from_object(KIND_STRING, string);
}

value concatenate(struct vm *vm, const value *left, const value *right)
{
    size_t first = to_string(*left)->length, second = to_string(*right)->length;
    struct string *string = allocate_string(vm, first + second);

    memcpy(string->bytes, to_string(*left)->bytes, first);
    memcpy(string->bytes + first, to_string(*right)->bytes, second);
    return from_object(KIND_STRING, string);
}

int compare_strings(const struct string *left, const struct string *right)
{
    bool shorter = left->length < right->length;
    int order = memcmp(left->bytes, right->bytes, shorter ? left->length : right->length);

    return order ? order : shorter ? -1 : left->length > right->length;
}

/* One call of the barrier covers the whole range, which may overlap `from`. */
void copy_values(struct vm *vm, value *items, size_t start, const value *from, size_t count)
{
    if (count > 0) {
        gca_will_write(vm->thread, items, items + start, count * sizeof(value));
        memmove(items + start, from, count * sizeof(value));
    }
}

static void grow(struct vm *vm, const value *operand, size_t capacity)
{
    value *items = allocate(vm, TYPE_VALUES, capacity);
    struct array *array = to_array(*operand);

    copy_values(vm, items, 0, array->items, array->count);
    gca_store(vm->thread, array, &array->items, items);
    array->capacity = (uint32_t)capacity;
}

value new_array(struct vm *vm, size_t capacity)
{
    value *array = push(vm, from_object(KIND_ARRAY, allocate(vm, TYPE_ARRAY, 0)));

    if (capacity > 0)
        grow(vm, array, capacity);
    return pop(vm);
}

void append(struct vm *vm, const value *array, const value *item)
{
    size_t count = to_array(*array)->count;

    if (count == to_array(*array)->capacity)
        grow(vm, array, count < FIRST_CAPACITY ? FIRST_CAPACITY : 2 * count);

    value *items = to_array(*array)->items;
    store(vm, items, &items[count], *item);
    to_array(*array)->count++;
}
