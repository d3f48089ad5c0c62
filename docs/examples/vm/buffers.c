/*
 * Buffers own memory from malloc, as bindings to a C library do. The heap is told of that memory,
 * or it would see only small objects and have no reason to collect.
 */
#include "vm.h"

#include <stdlib.h>

/* Blocks are listed, because destroying a heap runs no finalizers. */
struct block {
    struct block *next, **link;
    unsigned char bytes[];
};

static void release(struct gca_thread *thread, void *object, void *unused)
{
    struct buffer *buffer = object;
    struct block *block = buffer->block;

    (void)unused;
    *block->link = block->next;
    if (block->next)
        block->next->link = block->link;
    free(block);
    gca_note_external(thread, -(int64_t)buffer->length);
    *buffer = (struct buffer){NULL, NULL, 0};
}

value new_buffer(struct vm *vm, size_t length)
{
    /* Finalizers run only when asked. Before a new buffer is when their memory is wanted. */
    gca_run_finalizers(vm->thread);

    struct buffer *buffer = allocate(vm, TYPE_BUFFER, 0);
    struct block *block = calloc(1, sizeof(*block) + length);

    if (!block || gca_add_finalizer(vm->thread, buffer, release, NULL) < 0) {
        free(block);
        fail(vm, "out of memory for a buffer of %zu bytes", length);
    }
    block->next = vm->blocks;
    block->link = &vm->blocks;
    if (block->next)
        block->next->link = &block->next;
    vm->blocks = block;
    *buffer = (struct buffer){block, block->bytes, length};
    gca_note_external(vm->thread, (int64_t)length);
    return from_object(KIND_BUFFER, buffer);
}

struct buffer *expect_open_buffer(struct vm *vm, value v)
{
    struct buffer *buffer = expect(vm, v, KIND_BUFFER);

    if (!buffer->block)
        fail(vm, "the buffer is closed");
    return buffer;
}

void close_buffer(struct vm *vm, struct buffer *buffer)
{
    if (gca_cancel_finalizers(vm->thread, buffer) < 0)
        fail(vm, "out of memory");
    release(vm->thread, buffer, NULL);
}

void free_blocks(struct vm *vm)
{
    while (vm->blocks) {
        struct block *block = vm->blocks;

        vm->blocks = block->next;
        free(block);
    }
}
