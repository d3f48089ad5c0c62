/* libgc's debug allocators, which programs get by defining GC_DEBUG. */
#include "adapters/libgc-abi/allocation.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/guards.h"
#include "adapters/libgc-abi/kinds.h"

#include <errno.h>

static void *allocate(size_t bytes, unsigned kind, const char *file, int line)
{
    size_t request = abi_guards_request_bytes(bytes);
    char *start = abi_allocate(request, kind);
    struct gca_cell cell = abi_cell_at(start);

    if (cell.block)
        return abi_guards_write(cell, bytes, (struct abi_origin){file, line});
    /* The program's handler for a lack of memory may return memory of its own. */
    if (start)
        return start + abi_real.get_debug_header_size();
    abi_real.err_printf("GC: there is no memory for %lu bytes (%s:%d)\n", (unsigned long)bytes,
                        file ? file : "unknown", line);
    errno = ENOMEM;
    return NULL;
}

#define DEBUG_ALLOCATOR(name, kind)                                                                \
    EXPORT void *GC_##name(size_t bytes, const char *file, int line) /* NOLINT(*-parentheses) */   \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(name, bytes, file, line);                                         \
        return allocate(bytes, kind, file, line);                                                  \
    }

DEBUG_ALLOCATOR(debug_malloc, GCA_KIND_NORMAL)
DEBUG_ALLOCATOR(debug_malloc_ignore_off_page, GCA_KIND_NORMAL)
DEBUG_ALLOCATOR(debug_malloc_stubborn, GCA_KIND_NORMAL)
DEBUG_ALLOCATOR(debug_malloc_atomic, GCA_KIND_POINTER_FREE)
DEBUG_ALLOCATOR(debug_malloc_atomic_ignore_off_page, GCA_KIND_POINTER_FREE)
DEBUG_ALLOCATOR(debug_malloc_uncollectable, GCA_KIND_UNCOLLECTABLE)
DEBUG_ALLOCATOR(debug_malloc_atomic_uncollectable, GCA_KIND_POINTER_FREE | GCA_KIND_UNCOLLECTABLE)

EXPORT void *GC_debug_malloc_replacement(size_t bytes)
{
    FORWARD_UNLESS_REPLACING(debug_malloc_replacement, bytes);
    return allocate(bytes, GCA_KIND_NORMAL, NULL, 0);
}

EXPORT void *GC_debug_generic_or_special_malloc(size_t bytes, int kind, const char *file, int line)
{
    FORWARD_UNLESS_REPLACING(debug_generic_or_special_malloc, bytes, kind, file, line);
    return allocate(bytes, abi_kind_of(kind), file, line);
}

EXPORT void *GC_debug_gcj_malloc(size_t bytes, void *type, const char *file, int line)
{
    FORWARD_UNLESS_REPLACING(debug_gcj_malloc, bytes, type, file, line);
    void **object =
        allocate(max_u64(bytes, sizeof(type)), abi_kind_of(*abi_real.gcj_debug_kind), file, line);

    if (object)
        *object = type;
    return object;
}

EXPORT char *GC_debug_strndup(const char *text, size_t max_bytes, const char *file, int line)
{
    FORWARD_UNLESS_REPLACING(debug_strndup, text, max_bytes, file, line);
    size_t length = strnlen(text, max_bytes);
    char *copy = allocate(length + 1, GCA_KIND_POINTER_FREE, file, line);

    if (copy)
        *(char *)mempcpy(copy, text, length) = '\0';
    return copy;
}

EXPORT char *GC_debug_strdup(const char *text, const char *file, int line)
{
    FORWARD_UNLESS_REPLACING(debug_strdup, text, file, line);
    return text ? GC_debug_strndup(text, SIZE_MAX, file, line) : NULL;
}

static struct gca_cell cell_or_abort(const void *object, const char *message)
{
    struct gca_cell cell = abi_cell_at(object);

    if (!cell.block)
        abi_real_abort(message);
    return cell;
}

static bool has_header(struct gca_cell cell, const void *object, const char *function)
{
    if (abi_guards_precede(cell, object))
        return true;
    abi_real.err_printf("%s: %p is not from a debug allocator\n", function, object);
    return false;
}

/* As in libgc, a collectable object is left to the collector. Its cell is not reused while the
 * program points to it, so a second free is always detected. */
EXPORT void GC_debug_free(void *object)
{
    FORWARD_UNLESS_REPLACING(debug_free, object);
    if (!object)
        return;
    struct gca_cell cell = cell_or_abort(object, "GC_debug_free: the pointer is not in the heap");

    if (has_header(cell, object, __func__)) {
        enum abi_guards_state state = abi_guards_examine(cell);

        if (state != ABI_GUARDS_INTACT)
            abi_guards_report(cell, state, __func__);
        /* GC_free zeroes a cell, so one without guards may be free already. */
        if (state == ABI_GUARDS_FREED || state == ABI_GUARDS_MISSING)
            return;
        abi_guards_note_freed(cell);
    }
    if (cell.block->kind & GCA_KIND_UNCOLLECTABLE)
        GC_free(cell.start);
    else
        abi_self.unreused_bytes += cell.block->cell_bytes;
}

/* The object always moves, which exposes pointers to the old one. */
EXPORT void *GC_debug_realloc(void *object, size_t bytes, const char *file, int line)
{
    FORWARD_UNLESS_REPLACING(debug_realloc, object, bytes, file, line);
    if (!object)
        return allocate(bytes, GCA_KIND_NORMAL, file, line);
    struct gca_cell cell =
        cell_or_abort(object, "GC_debug_realloc: the pointer is not in the heap");
    void *copy = NULL;

    if (bytes) {
        if (!has_header(cell, object, __func__))
            return GC_realloc(object, bytes);
        if (!(copy = allocate(bytes, cell.block->kind, file, line)))
            return NULL;
        memcpy(copy, object, min_u64(abi_guards_object_bytes(cell), bytes));
    }
    GC_debug_free(object);
    return copy;
}

EXPORT void *GC_debug_realloc_replacement(void *object, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(debug_realloc_replacement, object, bytes);
    return GC_debug_realloc(object, bytes, NULL, 0);
}

/* The collector knows an object by its cell, and the program by the address after the header. */
struct closure {
    libgc_finalizer *function;
    void *data;
};

static void run_closure(void *start, void *data)
{
    const struct closure *closure = data;

    closure->function((char *)start + abi_real.get_debug_header_size(), closure->data);
}

typedef void registrar LIBGC_FINALIZER_PARAMETERS;

static void register_closure(registrar *plain, void *object, struct closure wanted,
                             libgc_finalizer **old_finalizer, void **old_data)
{
    struct gca_cell cell = abi_cell_at(object);
    /* A registration that fails stores nothing, and one that succeeds never stores this. */
    struct closure *closure = NULL, previous = {run_closure, NULL};

    if (cell.block)
        has_header(cell, object, "GC_debug_register_finalizer");
    if (cell.block && wanted.function) {
        if (!(closure = GC_malloc(sizeof(*closure))))
            return;
        *closure = wanted;
    }
    plain(cell.start, closure ? run_closure : NULL, closure, &previous.function, &previous.data);
    if (previous.function == run_closure) {
        if (!previous.data)
            return;
        previous = *(struct closure *)previous.data;
    } else if (previous.function) {
        abi_real.err_printf("GC: the earlier finalizer of %p was not a debug one\n", object);
        return;
    }
    if (old_finalizer)
        *old_finalizer = previous.function;
    if (old_data)
        *old_data = previous.data;
}

#define DEBUG_FINALIZER_FUNCTION(name)                                                             \
    EXPORT registrar GC_##name;                                                                    \
    EXPORT void GC_debug_##name LIBGC_FINALIZER_PARAMETERS                                         \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(debug_##name, object, finalizer, data, old_finalizer, old_data);  \
        register_closure(GC_##name, object, (struct closure){finalizer, data}, old_finalizer,      \
                         old_data);                                                                \
    }

DEBUG_FINALIZER_FUNCTION(register_finalizer)
DEBUG_FINALIZER_FUNCTION(register_finalizer_ignore_self)
DEBUG_FINALIZER_FUNCTION(register_finalizer_no_order)
DEBUG_FINALIZER_FUNCTION(register_finalizer_unreachable)
