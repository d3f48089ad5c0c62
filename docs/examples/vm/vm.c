/* The life of a VM: its heap, its roots, and how a script fails. */
#include "vm.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define SOURCE_BYTES_MAX (16 << 20)

static uint32_t current_line(const struct vm *vm)
{
    if (vm->frame == vm->frames)
        return vm->line;
    const struct function *function = to_closure(vm->stack[vm->frame->base])->function;
    return function->lines[vm->frame->next - function->code - 1];
}

void fail(struct vm *vm, const char *format, ...)
{
    va_list arguments;

    fflush(stdout);
    if (current_line(vm))
        fprintf(stderr, "%s:%u: ", vm->path, current_line(vm));
    else
        fputs("vm: ", stderr);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    longjmp(vm->on_error, 1);
}

void *resize(struct vm *vm, void *memory, size_t count, size_t item_bytes)
{
    void *resized = realloc(memory, count * item_bytes);

    if (!resized)
        fail(vm, "out of memory");
    return resized;
}

/* Neither the stack nor the statics need a write barrier, because they are roots. */
static void trace_stack(struct gca_visitor *visitor, void *owner)
{
    struct vm *vm = owner;

    visit_values(visitor, vm->stack, (size_t)(vm->top - vm->stack));
    vm->open = gca_visit(visitor, vm->open);
}

uint32_t add_static(struct vm *vm, value v)
{
    if (vm->static_count == STATICS_MAX)
        fail(vm, "too many constants and globals");
    vm->statics[vm->static_count++] = v;
    if (gca_add_roots(vm->heap, vm->statics, vm->static_count + GCA_TAGGED) < 0)
        fail(vm, "out of memory");
    return vm->static_count - 1;
}

static void create_heap(struct vm *vm, struct gca_heap_options *options)
{
    options->features |= GCA_TRACED_TYPES;
    options->tagging = VALUE_TAGGING;

    if (gca_heap_create(options, &vm->heap) < 0 || gca_attach(vm->heap, &vm->thread) < 0 ||
        gca_add_traced_roots(vm->heap, vm, trace_stack) < 0)
        fail(vm, "%s", gca_error());
    define_types(vm);
}

static void read_source(struct vm *vm)
{
    vm->source = resize(vm, NULL, SOURCE_BYTES_MAX + 1, 1);

    FILE *file = fopen(vm->path, "r");
    size_t length = file ? fread(vm->source, 1, SOURCE_BYTES_MAX + 1, file) : 0;
    int error = !file || ferror(file) ? errno : length > SOURCE_BYTES_MAX ? EFBIG : 0;

    if (file)
        fclose(file);
    if (error)
        fail(vm, "cannot read %s: %s", vm->path, strerror(error));
    if (memchr(vm->source, 0, length))
        fail(vm, "%s is not text", vm->path);
    vm->source[length] = 0;
}

static int try_script(struct vm *vm, struct gca_heap_options *options, char *const *arguments)
{
    if (setjmp(vm->on_error))
        return EXIT_FAILURE;
    read_source(vm);
    create_heap(vm, options);

    value *names = push(vm, new_table(vm, 0));
    define_builtins(vm, names, arguments);
    const struct function *script = compile(vm, names);
    pop(vm);

    push_closure(vm, script);
    call(vm, 0);
    interpret(vm);
    return EXIT_SUCCESS;
}

static void destroy(struct vm *vm)
{
    if (vm->thread)
        gca_detach(vm->thread);
    if (vm->heap)
        gca_heap_destroy(vm->heap);
    free_blocks(vm);
    for (uint32_t i = 0; i < vm->function_count; i++) {
        free(vm->functions[i]->code);
        free(vm->functions[i]->lines);
        free(vm->functions[i]->captures);
        free(vm->functions[i]);
    }
    free(vm->functions);
    free(vm->source);
    free(vm);
}

int run_script(struct gca_heap_options options, const char *path, char *const *arguments)
{
    struct vm *vm = calloc(1, sizeof(*vm));

    if (!vm) {
        fputs("vm: out of memory\n", stderr);
        return EXIT_FAILURE;
    }
    vm->path = path;
    vm->top = vm->stack;
    vm->frame = vm->frames;

    int status = try_script(vm, &options, arguments);
    destroy(vm);
    return status;
}
