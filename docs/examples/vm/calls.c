/* Closures, their upvalues, and calls to them. */
#include "vm.h"

/* Returns the last open upvalue above `slot`, or NULL. */
static struct upvalue *open_above(const struct vm *vm, uint32_t slot)
{
    struct upvalue *above = NULL;

    for (struct upvalue *next = vm->open; next && next->slot > slot; next = next->next)
        above = next;
    return above;
}

/* Closures that capture the same variable share one upvalue. */
static struct upvalue *capture(struct vm *vm, uint32_t slot)
{
    struct upvalue *above = open_above(vm, slot), *upvalue = above ? above->next : vm->open;

    if (upvalue && upvalue->slot == slot)
        return upvalue;
    upvalue = allocate(vm, TYPE_UPVALUE, 0);
    upvalue->slot = slot;
    upvalue->is_open = true;
    above = open_above(vm, slot); /* it may have moved */
    gca_store(vm->thread, upvalue, &upvalue->next, above ? above->next : vm->open);
    if (above)
        gca_store(vm->thread, above, &above->next, upvalue);
    else
        vm->open = upvalue;
    return upvalue;
}

void close_upvalues(struct vm *vm, const value *lowest)
{
    while (vm->open && &vm->stack[vm->open->slot] >= lowest) {
        struct upvalue *upvalue = vm->open;

        vm->open = upvalue->next;
        upvalue->is_open = false;
        store(vm, upvalue, &upvalue->closed, vm->stack[upvalue->slot]);
        gca_store(vm->thread, upvalue, &upvalue->next, NULL);
    }
}

void push_closure(struct vm *vm, const struct function *function)
{
    struct closure *closure = allocate(vm, TYPE_CLOSURE, function->capture_count);
    const value *held = push(vm, from_object(KIND_CLOSURE, closure));
    uint32_t base = vm->frame->base;

    closure->function = function;
    for (uint32_t i = 0; i < function->capture_count; i++) {
        struct capture from = function->captures[i];
        struct upvalue *upvalue = from.is_local ? capture(vm, base + from.index)
                                                : to_closure(vm->stack[base])->upvalues[from.index];

        closure = to_closure(*held);
        gca_store(vm->thread, closure, &closure->upvalues[i], upvalue);
    }
}

void check_depth(struct vm *vm, size_t more_values, size_t more_frames)
{
    if ((size_t)(vm->top - vm->stack) + more_values > STACK_VALUES ||
        (size_t)(vm->frame - vm->frames) + more_frames >= FRAMES_MAX)
        fail(vm, "stack overflow");
}

void call(struct vm *vm, uint32_t argument_count)
{
    value *callee = vm->top - argument_count - 1;

    if (!is_kind(*callee, KIND_CLOSURE))
        fail(vm, "cannot call %s", describe(*callee));

    const struct function *function = to_closure(*callee)->function;
    if (argument_count != function->arity && function->arity != ANY_ARITY)
        fail(vm, "%.*s takes %u argument%s, but got %u", function->name_length, function->name,
             function->arity, function->arity == 1 ? "" : "s", argument_count);
    if (function->native) {
        *callee = function->native(vm, callee + 1);
        vm->top = callee + 1;
    } else {
        check_depth(vm, 0, 1);
        *++vm->frame = (struct frame){function->code, (uint32_t)(callee - vm->stack), false};
    }
}

void return_from_call(struct vm *vm)
{
    const struct frame *frame = vm->frame--;
    value result = pop(vm);

    vm->top = &vm->stack[frame->base];
    close_upvalues(vm, vm->top);
    if (frame->starts_coroutine)
        to_coroutine(pop(vm))->state = FINISHED;
    push(vm, result);
}
