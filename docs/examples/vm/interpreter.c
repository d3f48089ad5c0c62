/*
 * Runs bytecode. The loop keeps its state in locals and handles what can neither allocate nor fail.
 * For the rest it writes that state back to the VM, where the collector and `fail` look for it.
 */
#include "vm.h"

#include <math.h>

static value get(struct vm *vm, value container, value key)
{
    if (is_kind(container, KIND_TABLE))
        return table_get(vm, to_table(container), key);
    if (is_kind(container, KIND_ARRAY))
        return to_array(container)->items[expect_index(vm, key, to_array(container)->count)];
    if (is_kind(container, KIND_WEAK_TABLE))
        return weak_get(vm, to_object(container), key);
    if (is_kind(container, KIND_STRING)) {
        const struct string *string = to_string(container);
        return from_number((unsigned char)string->bytes[expect_index(vm, key, string->length)]);
    }
    if (!is_kind(container, KIND_BUFFER))
        fail(vm, "cannot index %s", describe(container));
    const struct buffer *buffer = expect_open_buffer(vm, container);
    return from_number(buffer->bytes[expect_index(vm, key, buffer->length)]);
}

static void set(struct vm *vm, const value *container, const value *key, const value *v)
{
    if (is_kind(*container, KIND_TABLE)) {
        table_set(vm, container, key, v);
    } else if (is_kind(*container, KIND_ARRAY)) {
        const struct array *array = to_array(*container);
        store(vm, array->items, &array->items[expect_index(vm, *key, array->count)], *v);
    } else if (is_kind(*container, KIND_WEAK_TABLE)) {
        weak_set(vm, container, key, v);
    } else if (is_kind(*container, KIND_BUFFER)) {
        const struct buffer *buffer = expect_open_buffer(vm, *container);
        size_t index = expect_index(vm, *key, buffer->length);
        buffer->bytes[index] = (unsigned char)expect_index(vm, *v, UINT8_MAX + 1);
    } else {
        fail(vm, "cannot assign to a part of %s", describe(*container));
    }
}

static inline value calculate(enum opcode opcode, double left, double right)
{
    switch (opcode) {
    case OP_ADD:
        return from_number(left + right);
    case OP_SUBTRACT:
        return from_number(left - right);
    case OP_MULTIPLY:
        return from_number(left * right);
    case OP_DIVIDE:
        return from_number(left / right);
    case OP_MODULO:
        return from_number(left - floor(left / right) * right);
    case OP_LESS:
        return from_bool(left < right);
    case OP_LESS_OR_EQUAL:
        return from_bool(left <= right);
    case OP_GREATER:
        return from_bool(left > right);
    default:
        return from_bool(left >= right);
    }
}

/* For operands that are not both numbers. Two strings can be added and compared. */
static value calculate_on_strings(struct vm *vm, enum opcode opcode, const value *operands)
{
    if (!is_kind(operands[0], KIND_STRING) || (opcode != OP_ADD && opcode < OP_LESS))
        fail(vm, "expected a number, but got %s", describe(operands[is_number(operands[0])]));

    const struct string *right = expect(vm, operands[1], KIND_STRING);
    if (opcode == OP_ADD)
        return concatenate(vm, &operands[0], &operands[1]);
    return calculate(opcode, compare_strings(to_string(operands[0]), right), 0);
}

static void make_array(struct vm *vm, uint32_t count)
{
    value result = new_array(vm, count);

    vm->top -= count;
    copy_values(vm, to_array(result)->items, 0, vm->top, count);
    to_array(result)->count = count;
    push(vm, result);
}

static void make_table(struct vm *vm, uint32_t count)
{
    value *first = vm->top - 2 * (size_t)count, *table = push(vm, new_table(vm, count));

    for (const value *pair = first; pair < table; pair += 2)
        table_set(vm, table, &pair[0], &pair[1]);
    *first = *table;
    vm->top = first + 1;
}

static _Noreturn void fail_undefined(struct vm *vm, uint32_t global)
{
    const struct string *name = to_string(vm->statics[global + 1]);

    fail(vm, "'%.*s' is not defined", (int)name->length, name->bytes);
}

static void execute(struct vm *vm, enum opcode opcode, uint32_t operand)
{
    value *top = vm->top;

    switch (opcode) {
    case OP_GET_GLOBAL:
    case OP_SET_GLOBAL:
        fail_undefined(vm, operand);
    case OP_GET:
        top[-2] = get(vm, top[-2], top[-1]);
        vm->top--;
        break;
    case OP_SET:
        set(vm, &top[-3], &top[-2], &top[-1]);
        vm->top -= 3;
        break;
    case OP_NEGATE:
        top[-1] = from_number(-expect_number(vm, top[-1]));
        break;
    case OP_FOR_RANGE:
        fail(vm, "expected a number, but got %s", describe(top[is_number(top[-2]) ? -1 : -2]));
    case OP_FOR_EACH:
        fail(vm, "expected an array, but got %s", describe(top[-2]));
    case OP_ARRAY:
        make_array(vm, operand);
        break;
    case OP_TABLE:
        make_table(vm, operand);
        break;
    case OP_CLOSURE:
        push_closure(vm, vm->functions[operand]);
        break;
    case OP_CALL:
        call(vm, operand);
        break;
    case OP_RETURN:
        return_from_call(vm);
        break;
    case OP_RESUME:
        resume(vm);
        break;
    case OP_YIELD:
        yield(vm);
        break;
    default:
        top[-2] = calculate_on_strings(vm, opcode, &top[-2]);
        vm->top--;
    }
}

static inline value get_upvalue(const struct vm *vm, const struct upvalue *upvalue)
{
    return upvalue->is_open ? vm->stack[upvalue->slot] : upvalue->closed;
}

static inline void set_upvalue(struct vm *vm, struct upvalue *upvalue, value v)
{
    if (upvalue->is_open)
        vm->stack[upvalue->slot] = v;
    else
        store(vm, upvalue, &upvalue->closed, v);
}

#define ON_NUMBERS(opcode)                                                                         \
    case opcode:                                                                                   \
        if (!is_number(top[-2]) || !is_number(top[-1]))                                            \
            break;                                                                                 \
        top--;                                                                                     \
        top[-1] = calculate(opcode, to_number(top[-1]), to_number(top[0]));                        \
        continue

/* A case that is done continues the loop. One that breaks leaves the instruction to `execute`. */
/* NOLINTNEXTLINE(readability-function-size): a case for each opcode */
void interpret(struct vm *vm)
{
    const instruction *next = vm->frame->next;
    value *locals = &vm->stack[vm->frame->base], *top = vm->top;

    for (;;) {
        enum opcode opcode = (uint8_t)*next;
        uint32_t operand = *next++ >> OPERAND_SHIFT;

        switch (opcode) {
            ON_NUMBERS(OP_ADD);
            ON_NUMBERS(OP_SUBTRACT);
            ON_NUMBERS(OP_MULTIPLY);
            ON_NUMBERS(OP_DIVIDE);
            ON_NUMBERS(OP_MODULO);
            ON_NUMBERS(OP_LESS);
            ON_NUMBERS(OP_LESS_OR_EQUAL);
            ON_NUMBERS(OP_GREATER);
            ON_NUMBERS(OP_GREATER_OR_EQUAL);
        case OP_CONSTANT:
            *top++ = vm->statics[operand];
            continue;
        case OP_POP:
            top--;
            continue;
        case OP_DROP:
            top -= operand;
            close_upvalues(vm, top);
            continue;
        case OP_GET_LOCAL:
            *top++ = locals[operand];
            continue;
        case OP_SET_LOCAL:
            locals[operand] = *--top;
            continue;
        case OP_GET_UPVALUE:
            *top++ = get_upvalue(vm, to_closure(locals[0])->upvalues[operand]);
            continue;
        case OP_SET_UPVALUE:
            set_upvalue(vm, to_closure(locals[0])->upvalues[operand], *--top);
            continue;
        case OP_GET_GLOBAL:
            if (vm->statics[operand] == UNDEFINED)
                break;
            *top++ = vm->statics[operand];
            continue;
        case OP_SET_GLOBAL:
        case OP_DEFINE_GLOBAL:
            if (opcode == OP_SET_GLOBAL && vm->statics[operand] == UNDEFINED)
                break;
            vm->statics[operand] = *--top;
            continue;
        case OP_EQUAL:
        case OP_UNEQUAL:
            top--;
            top[-1] = from_bool(are_equal(top[-1], top[0]) == (opcode == OP_EQUAL));
            continue;
        case OP_NOT:
            top[-1] = from_bool(!is_true(top[-1]));
            continue;
        case OP_JUMP:
            next += operand;
            continue;
        case OP_LOOP:
            next -= operand;
            continue;
        case OP_JUMP_UNLESS:
            if (!is_true(*--top))
                next += operand;
            continue;
        case OP_AND:
        case OP_OR:
            if (is_true(top[-1]) == (opcode == OP_OR))
                next += operand;
            else
                top--;
            continue;
        case OP_FOR_RANGE:
            if (!is_number(top[-2]) || !is_number(top[-1]))
                break;
            if (to_number(top[-2]) < to_number(top[-1])) {
                top[0] = top[-2];
                top[-2] = from_number(to_number(top[0]) + 1);
                top++;
            } else {
                next += operand;
            }
            continue;
        case OP_FOR_EACH:
            if (!is_kind(top[-2], KIND_ARRAY))
                break;
            if (to_number(top[-1]) < to_array(top[-2])->count) {
                top[0] = to_array(top[-2])->items[(uint32_t)to_number(top[-1])];
                top[-1] = from_number(to_number(top[-1]) + 1);
                top++;
            } else {
                next += operand;
            }
            continue;
        default:
            break;
        }
        vm->top = top;
        vm->frame->next = next;
        execute(vm, opcode, operand);
        if (vm->frame == vm->frames)
            return;
        top = vm->top;
        next = vm->frame->next;
        locals = &vm->stack[vm->frame->base];
    }
}
