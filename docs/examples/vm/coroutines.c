/*
 * Coroutines run on the VM's one stack. Yielding moves a coroutine's part of it into the heap, and
 * resuming moves it back. A suspended coroutine is then an ordinary object, and dies like any
 * other.
 */
#include "vm.h"

#define FRAME_WORDS (sizeof(struct frame) / sizeof(value))

void trace_saved_stack(struct gca_visitor *visitor, void *owner)
{
    struct saved_stack *saved = owner;

    visit_values(visitor, saved->words, saved->value_count);
}

/* Closes the coroutine's upvalues for as long as it is suspended. Other code may still use them. */
static void park_upvalues(struct vm *vm, struct coroutine *coroutine, uint32_t base)
{
    while (vm->open && vm->open->slot >= base) {
        struct upvalue *upvalue = vm->open;

        close_upvalues(vm, &vm->stack[upvalue->slot]);
        upvalue->slot -= base;
        gca_store(vm->thread, upvalue, &upvalue->next, coroutine->parked);
        gca_store(vm->thread, coroutine, &coroutine->parked, upvalue);
    }
}

static void reopen_upvalues(struct vm *vm, struct coroutine *coroutine, uint32_t base)
{
    while (coroutine->parked) {
        struct upvalue *upvalue = coroutine->parked;

        gca_store(vm->thread, coroutine, &coroutine->parked, upvalue->next);
        upvalue->slot += base;
        upvalue->is_open = true;
        vm->stack[upvalue->slot] = upvalue->closed;
        store(vm, upvalue, &upvalue->closed, NIL);
        gca_store(vm->thread, upvalue, &upvalue->next, vm->open);
        vm->open = upvalue;
    }
}

/* Reuses the object of the last yield if it is large enough. */
static struct saved_stack *room_to_save(struct vm *vm, const value *operand, size_t words)
{
    struct saved_stack *saved = to_coroutine(*operand)->saved;

    if (!saved || saved->capacity_words < words) {
        saved = allocate(vm, TYPE_SAVED_STACK, words);
        saved->capacity_words = words;
        gca_store(vm->thread, to_coroutine(*operand), &to_coroutine(*operand)->saved, saved);
    }
    return saved;
}

void yield(struct vm *vm)
{
    struct frame *first = vm->frame;

    while (!first->starts_coroutine)
        if (--first == vm->frames)
            fail(vm, "cannot yield outside a coroutine");

    value *bottom = &vm->stack[first->base], *coroutine = bottom - 1, *yielded = vm->top - 1;
    uint32_t values = (uint32_t)(yielded - bottom), frames = (uint32_t)(vm->frame - first) + 1;
    struct saved_stack *saved = room_to_save(vm, coroutine, values + frames * FRAME_WORDS);

    gca_will_write(vm->thread, saved, saved->words, values * sizeof(value));
    saved->value_count = values;
    saved->frame_count = frames;
    memcpy(saved->words, bottom, values * sizeof(value));
    memcpy(saved->words + values, first, frames * sizeof(struct frame));
    park_upvalues(vm, to_coroutine(*coroutine), first->base);
    to_coroutine(*coroutine)->state = SUSPENDED;

    *coroutine = *yielded;
    vm->top = bottom;
    vm->frame = first - 1;
}

static void restore(struct vm *vm, struct coroutine *coroutine)
{
    struct saved_stack *saved = coroutine->saved;
    struct frame *frames = vm->frame + 1;
    uint32_t base = (uint32_t)(vm->top - vm->stack);

    check_depth(vm, saved->value_count + 1, saved->frame_count);
    memcpy(vm->top, saved->words, saved->value_count * sizeof(value));
    memcpy(frames, saved->words + saved->value_count, saved->frame_count * sizeof(struct frame));
    for (uint32_t i = 0, old_base = frames[0].base; i < saved->frame_count; i++)
        frames[i].base = frames[i].base - old_base + base;
    vm->top += saved->value_count;
    vm->frame += saved->frame_count;
    reopen_upvalues(vm, coroutine, base);

    /* The copy must keep nothing alive while the coroutine runs. */
    gca_will_write(vm->thread, saved, saved->words, 0);
    saved->value_count = 0;
}

/* The coroutine stays on the stack, just below its first frame. */
void resume(struct vm *vm)
{
    value sent = pop(vm);
    struct coroutine *coroutine = expect(vm, vm->top[-1], KIND_COROUTINE);

    if (coroutine->state == SUSPENDED) {
        restore(vm, coroutine);
        push(vm, sent);
    } else if (coroutine->state == FRESH) {
        uint32_t arity = coroutine->body->function->arity;

        push(vm, from_object(KIND_CLOSURE, coroutine->body));
        if (arity == 1)
            push(vm, sent);
        call(vm, arity);
        vm->frame->starts_coroutine = true;
    } else {
        fail(vm, "cannot resume a %s coroutine",
             coroutine->state == RUNNING ? "running" : "finished");
    }
    coroutine->state = RUNNING;
}
