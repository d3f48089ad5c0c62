/*
 * A garbage-collected heap under advice, with the collector chosen by name at run time.
 * docs/guide/embedding.md is the guide. The rules are the same for every collector:
 *
 * 1. A thread attaches before it touches an object, and passes its own gca_thread to every call.
 * 2. A call marked SAFEPOINT may move or free any object. Across one, a pointer stays valid only
 *    in a handle, in a root, or in a field of an object that those reach.
 * 3. Every store to a pointer field goes through gca_store or follows gca_will_write, the first
 *    one too. Loads are plain.
 * 4. A pointer field, root or handle holds NULL, the start of an object, an address outside this
 *    heap, or an immediate: any word with one of its low three bits set. One that is declared
 *    GCA_TAGGED holds any word, and struct gca_tagging says which words are pointers.
 * 5. A thread in several heaps that other threads share is in a blocking section of all but one.
 *
 * Calls that take a heap work from any thread, attached or not. None may be made from a signal
 * handler. Those that return int give 0 or -errno, and then gca_error names the cause.
 * Structures that start with `size` only grow at their end, as in advice.h.
 */
#ifndef GCADVISOR_HEAP_H
#define GCADVISOR_HEAP_H

#include <gcadvisor/advice.h>

#ifdef __cplusplus
extern "C" {
#endif

struct gca_heap;
struct gca_fiber;
struct gca_thread;
struct gca_type;
struct gca_visitor;

/* The library exports the inline functions too, for other languages. */
#ifndef GCA_INLINE
#define GCA_INLINE static inline __attribute__((always_inline))
#endif

/* Heaps */

/* Describes one collection. Sizes are those of objects, with their headers. */
struct gca_collection_event {
    size_t size;
    uint64_t start_ns; /* CLOCK_MONOTONIC */
    uint64_t pause_ns;
    uint64_t examined_bytes; /* in the part of the heap that was collected */
    uint64_t survived_bytes;
    uint64_t copied_bytes;
    uint64_t pending_finalizers;
    const char *reason; /* a static string for people to read */
    uint64_t full;      /* 1 if the whole heap was collected at once */
};

/* What a heap must be told in advance. A collector that lacks a feature refuses it by name. */
enum gca_feature {
    /*
     * A word on an attached thread's stacks or in its registers that points into an object keeps
     * it alive and in place, so local variables need no handles.
     */
    GCA_CONSERVATIVE_STACKS = 1 << 0,
    GCA_TRACED_TYPES = 1 << 1, /* types may have a tracer */
    GCA_ALIGN_16 = 1 << 2      /* every object is aligned to 16 bytes */
};

/*
 * The form of tagged words, such as NaN-boxed values. A word w is a pointer if
 * first_tag <= (w & tag_mask) <= last_tag. Its address is w & address_mask, to which rule 4
 * applies. The other bits are kept when the object moves.
 */
struct gca_tagging {
    uint64_t address_mask, tag_mask, first_tag, last_tag;
};

/* A field's flag. Added to the `count` of a scope or of roots, it says the same of all those. */
#define GCA_TAGGED (SIZE_MAX / 2 + 1)

struct gca_heap_options {
    size_t size;
    const char *name;      /* shown by gcadvisorctl; NULL: the program's name */
    const char *collector; /* NAME[,OPTION...]; NULL: GCADVISOR_COLLECTOR, or else "default" */
    const char *policy;    /* as in struct gca_options */
    uint64_t limit_bytes;  /* as there; at least 1 MiB, including the copy reserve */
    /* Called after each collection, with all threads stopped. It must not use the heap or fork. */
    void (*on_collection)(const struct gca_collection_event *event, void *data);
    void *data;
    uint64_t features;          /* of enum gca_feature */
    struct gca_tagging tagging; /* all zeros if no word is tagged */
};

/* Allocation is counted a buffer at a time, so the counts may lag by 32 KiB for each thread. */
struct gca_heap_statistics {
    size_t size;
    uint64_t collections, full_collections;
    uint64_t pause_total_ns, pause_max_ns;
    uint64_t allocated_bytes, copied_bytes; /* since the heap was made */
    uint64_t object_bytes;                  /* of all objects not yet reclaimed */
    uint64_t resident_bytes;
    uint64_t reserve_bytes;    /* set aside for the next collection to copy into */
    uint64_t remembered_bytes; /* held by remembered sets */
    uint64_t budget_bytes;     /* the size at which the heap now counts as full */
    uint64_t pending_finalizers;
    uint64_t external_bytes; /* the sum of gca_note_external's changes */
};

/* `options` may be NULL. -EINVAL, also for a feature that the collector lacks; or -ENOMEM. */
int gca_heap_create(const struct gca_heap_options *options, struct gca_heap **heap);

/* Frees every object, type and gca_thread of a heap that no thread uses. Runs no finalizer. */
void gca_heap_destroy(struct gca_heap *heap);

/* The collector's name, without options. */
const char *gca_heap_collector(const struct gca_heap *heap);

void gca_heap_read_statistics(struct gca_heap *heap, struct gca_heap_statistics *statistics);

/* As gca_urgent_fd, which leaves gca_error alone. When it is readable, call gca_follow_advice. */
int gca_heap_urgent_fd(struct gca_heap *heap);

/* Types */

struct gca_field {
    size_t offset;       /* a multiple of 8 */
    const char *name;    /* for the verifier; may be NULL */
    const char *targets; /* names of the types it can point to, as "a|b"; NULL: any */
    size_t flags;        /* 0 or GCA_TAGGED */
};

/*
 * Passes each pointer that `owner` holds to gca_visit, and stores the result in its place. The
 * pointers may be encoded in any way, and may lie outside the heap. A tracer runs during
 * collections, on any thread, maybe several times and on several threads at once, but for one owner
 * on one thread at a time. It may read the non-pointer data of the objects that it visits. It must
 * call nothing else of this header, except gca_length_of and gca_tag_of on its owner.
 */
typedef void gca_tracer(struct gca_visitor *visitor, void *owner);

/*
 * Returns where the object is now. Whatever else rule 4 allows comes back unchanged, so a tracer
 * removes a pointer's tag first.
 */
void *gca_visit(struct gca_visitor *visitor, void *pointer);

/* An object is a fixed part and then, in an array, its elements. Only pointer fields are listed. */
struct gca_type_description {
    size_t size;
    const char *name; /* several types may share one; `targets` then allows them all */
    size_t bytes;     /* of the fixed part, at most 1 GiB */
    const struct gca_field *fields;
    size_t field_count;
    size_t element_bytes; /* 0 unless it is an array; at most 1 GiB */
    const struct gca_field *element_fields;
    size_t element_field_count;
    size_t tag; /* 0 to 254, for gca_tag_of */
    /*
     * In place of fields, with GCA_TRACED_TYPES. It must accept a zeroed object, and any state that
     * the object has at a safepoint, also after its finalizer has run.
     */
    gca_tracer *tracer;
};

#define GCA_EPHEMERON_TAG 255U

/* Copies the description. -EINVAL, -ENOMEM, or -ENOSPC after 65,535 types. */
int gca_define_type(struct gca_heap *heap, const struct gca_type_description *description,
                    const struct gca_type **type);

const struct gca_type *gca_type_of(const struct gca_heap *heap, const void *object);
GCA_INLINE unsigned gca_tag_of(const void *object);
GCA_INLINE size_t gca_length_of(const void *object);

/* Threads */

/* -ENOMEM, or -EEXIST if this thread is attached already. A thread that ends is detached. */
int gca_attach(struct gca_heap *heap, struct gca_thread **thread);
void gca_detach(struct gca_thread *thread);

/* SAFEPOINT. A collection waits for every thread, so poll in long loops that do not allocate. */
GCA_INLINE void gca_safepoint(struct gca_thread *thread);

/*
 * SAFEPOINT. Put these around anything that may wait, including taking a lock. Sections nest.
 * Inside one, the thread must not touch handles, roots or objects, except for the non-pointer data
 * of pinned objects.
 */
void gca_blocking_begin(struct gca_thread *thread);
void gca_blocking_end(struct gca_thread *thread);

/*
 * Declares the stack of a coroutine or fiber, which then has its own scopes. They are roots until
 * the fiber is removed, as is the stack itself with GCA_CONSERVATIVE_STACKS. -EINVAL or -ENOMEM.
 */
int gca_add_fiber(struct gca_heap *heap, void *low, size_t bytes, struct gca_fiber **fiber);
void gca_remove_fiber(struct gca_fiber *fiber);

/*
 * Call it just before the thread switches to `fiber`, or with NULL to its own stack; also when a
 * fiber ends. It takes no lock. The thread must not be in a blocking section.
 */
void gca_switch_fiber(struct gca_thread *thread, struct gca_fiber *fiber);

/* Objects */

/*
 * SAFEPOINT. Returns a zeroed object, aligned to 8 bytes or as GCA_ALIGN_16 says. Returns NULL if
 * there is no room even after a full collection, or if `length` is above UINT32_MAX; the heap stays
 * usable.
 */
GCA_INLINE void *gca_allocate(struct gca_thread *thread, const struct gca_type *type);
GCA_INLINE void *gca_allocate_array(struct gca_thread *thread, const struct gca_type *type,
                                    size_t length);

/* SAFEPOINT. As gca_allocate_array, but the object never moves. It is collected like any other. */
void *gca_allocate_pinned(struct gca_thread *thread, const struct gca_type *type, size_t length);

#define GCA_REGIONS_MAX 200U

/*
 * SAFEPOINT. As gca_allocate_array, but in a region from 1 to GCA_REGIONS_MAX, for objects that
 * should die at about the same time. The object may still move. The region is only a hint: other
 * numbers are ignored, and so is any number by a collector that has no regions.
 */
void *gca_allocate_in(struct gca_thread *thread, const struct gca_type *type, size_t length,
                      unsigned region);

/* Stores `value` in the pointer field at address `field` of `object`: atomically, as a release. */
GCA_INLINE void gca_store(struct gca_thread *thread, void *object, void *field, void *value);

/*
 * The barrier for every other kind of write, such as a compare-and-swap or a bulk copy. Until its
 * next safepoint, the thread may write the fields of `object` in [start, start + bytes) as it
 * likes. If the object has a tracer, the range is ignored, and all that the tracer visits may
 * change.
 */
void gca_will_write(struct gca_thread *thread, void *object, void *start, size_t bytes);

/* A number that stays the same for the object's life, wherever it moves. It is not unique. */
uint64_t gca_hash_of(struct gca_thread *thread, void *object);

/*
 * Says that objects have gained or lost memory outside the heap, which their finalizers free. Once
 * that memory has grown enough, the next allocation collects. It does not count toward limit_bytes.
 */
void gca_note_external(struct gca_thread *thread, int64_t change_bytes);

/*
 * Keeps an object alive and in place until it has been unpinned as often as it was pinned. The
 * objects around it cannot move either, so for many long-lived pins use gca_allocate_pinned.
 * -ENOMEM or -EINVAL.
 */
int gca_pin(struct gca_thread *thread, void *object);
int gca_unpin(struct gca_thread *thread, void *object); /* -ENOENT if it is not pinned */

/* Roots */

/* A scope's handles are the caller's own variables. `count` may change while the scope is open. */
struct gca_scope {
    struct gca_scope *outer;
    void *handles;
    size_t count;
};

/* Makes handles of the `count` initialised pointers at `handles`. */
GCA_INLINE void gca_scope_open(struct gca_thread *thread, struct gca_scope *scope, void *handles,
                               size_t count);

/* Also closes the scopes opened since, so it cleans up after a longjmp. */
GCA_INLINE void gca_scope_close(struct gca_thread *thread, const struct gca_scope *scope);

/*
 * Registers `count` pointers, located outside the heap, as roots. Adding the same address again
 * changes the count. -EINVAL, -ENOMEM, or -EEXIST if the address has a tracer.
 */
int gca_add_roots(struct gca_heap *heap, void *roots, size_t count);

/*
 * Registers the pointers that `tracer` finds in `owner` as roots. They need no barrier, and the
 * heap no feature. -EINVAL, -ENOMEM, or -EEXIST if `owner` is registered in another way.
 */
int gca_add_traced_roots(struct gca_heap *heap, void *owner, gca_tracer *tracer);

/* Undoes either of those. */
int gca_remove_roots(struct gca_heap *heap, void *roots); /* -ENOENT */

/* Weak references and finalizers. After a partial collection, some may still be pending. */

/*
 * SAFEPOINT, but `key` and `value` need no handles. Returns an object of the type "ephemeron", or
 * NULL if there is no room. It keeps `value` alive only while `key` is reachable by some other
 * path; after that, both read as NULL. With a NULL value it is a weak reference. A tagged pointer
 * as the key or value of an ephemeron aborts the program.
 */
void *gca_allocate_ephemeron(struct gca_thread *thread, void *key, void *value);
void *gca_ephemeron_key(struct gca_thread *thread, const void *ephemeron);
void *gca_ephemeron_value(struct gca_thread *thread, const void *ephemeron);

/*
 * Replaces both key and value, also in an ephemeron that was cleared. Another thread that reads
 * both at the same time may get one old and one new.
 */
void gca_set_ephemeron(struct gca_thread *thread, void *ephemeron, void *key, void *value);

typedef void gca_finalizer(struct gca_thread *thread, void *object, void *data);

/*
 * When a collection finds `object` unreachable, it clears the reachable ephemerons that have it as
 * their key, and queues one call of `finalizer`. The object and all that it reaches stay alive
 * until that call. The order of calls is unspecified. -ENOMEM or -EINVAL.
 */
int gca_add_finalizer(struct gca_thread *thread, void *object, gca_finalizer *finalizer,
                      void *data);

/* Cancels the calls for `object` that have not begun, queued or not. -ENOMEM or -EINVAL. */
int gca_cancel_finalizers(struct gca_thread *thread, void *object);

/*
 * SAFEPOINT. Runs the queued finalizers on this thread, and returns how many. Finalizers never run
 * at any other time.
 */
size_t gca_run_finalizers(struct gca_thread *thread);

/* Collection */

enum gca_depth {
    GCA_PARTIAL, /* whatever the collector would take next */
    GCA_FULL     /* the whole heap at once, with any collector */
};

/* SAFEPOINT. */
void gca_collect(struct gca_thread *thread, enum gca_depth depth);

/* The heap's clock, for gca_collect_since. */
uint64_t gca_note_time(struct gca_thread *thread);

/*
 * SAFEPOINT. Collects what was allocated since `time`. The `boundary` collector examines little
 * else, but may miss an object that has already survived a collection next to an older one. Most
 * other collectors do a full collection.
 */
void gca_collect_since(struct gca_thread *thread, uint64_t time);

/*
 * SAFEPOINT. Collects and releases memory if the advice says so. Call it while the program is idle;
 * allocation follows advice by itself.
 */
void gca_follow_advice(struct gca_thread *thread);

/* SAFEPOINT. Checks all reachable objects. -EFAULT, with the field in gca_error; or -ENOMEM. */
int gca_verify(struct gca_thread *thread);

/*
 * SAFEPOINT. Calls `callback` once for each reachable object, with all other threads stopped. It
 * must not call what is marked SAFEPOINT or takes a heap, gca_type_of aside. A result other than 0
 * ends the walk and is returned. Otherwise 0 or -ENOMEM. It does not collect, so the keys and
 * values of ephemerons that are not yet cleared count as reachable, as do objects with queued
 * finalizers.
 */
int gca_walk(struct gca_thread *thread, int (*callback)(void *object, void *data), void *data);

/* The rest serves the inline functions. Its layout is fixed, but it is not for direct use. */

struct gca_thread {
    uintptr_t base, bytes;
    /*
     * Collection orders, indexed by (address - base) >> shift. A store takes the slow path if its
     * target has a lower order than its source. The last entry is for all values outside the heap.
     */
    const uint32_t *source_order, *target_order;
    struct gca_scope *scope;
    uint32_t shift;
    uint32_t stop;
    uintptr_t address_mask; /* removes a tag; all ones if no word is tagged */
    /* NULL, or a bit for each word from `base`, set if a store there needs no slow path. */
    const uint64_t *logged;
    uintptr_t fresh; /* 0, or the start of 32 KiB in which every object has the order 0 */
};

struct gca_buffer {
    char *cursor, *limit;
};

struct gca_type {
    uint64_t header; /* the word before an object: its length from bit 32, its tag from 8 */
                     /* Bit 3 is set if sizes are rounded up to 16 bytes, rather than to 8. */
    uint32_t bytes;  /* with the header; a multiple of 8 unless it is an array */
    uint32_t element_bytes; /* 0 unless it is an array */
    size_t buffer_offset;   /* from the gca_thread to the buffer that this type comes from */
    size_t empty_bytes;     /* the size, rounded up, with a length of 0 */
};

void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length);
void gca_store_slow(struct gca_thread *thread, void *object, void *field, void *value);
/* The same two. Their names keep a library that lacks the later members above from being loaded. */
void *gca_allocate_unbuffered(struct gca_thread *thread, const struct gca_type *type,
                              size_t length);
void gca_store_unlogged(struct gca_thread *thread, void *object, void *field, void *value);
void gca_safepoint_slow(struct gca_thread *thread);
__attribute__((cold)) void gca_scope_close_slow(struct gca_thread *thread,
                                                const struct gca_scope *scope);

#ifdef __cplusplus
#define GCA_AS(type, value) reinterpret_cast<type>(value)
#else
#define GCA_AS(type, value) ((type)(value))
#endif

GCA_INLINE void *gca_allocate_array(struct gca_thread *thread, const struct gca_type *type,
                                    size_t length)
{
    void *place = GCA_AS(char *, thread) + type->buffer_offset;
    struct gca_buffer *buffer = GCA_AS(struct gca_buffer *, place);
    uint64_t round = (type->header & 8) | 7;
    uint64_t bytes = __builtin_constant_p(length) && length == 0
                         ? type->empty_bytes
                         : (type->bytes + length * type->element_bytes + round) & ~round;
    uint64_t header = type->header | length << 32;
    char *start = buffer->cursor;

    if (__builtin_expect(length > UINT32_MAX ||
                             bytes > GCA_AS(uintptr_t, buffer->limit) - GCA_AS(uintptr_t, start),
                         0))
        return gca_allocate_unbuffered(thread, type, length);
    buffer->cursor = start + bytes;
    __builtin_memcpy(start, &header, sizeof(header));
    return start + sizeof(header);
}

GCA_INLINE void *gca_allocate(struct gca_thread *thread, const struct gca_type *type)
{
    return gca_allocate_array(thread, type, 0);
}

GCA_INLINE void gca_store(struct gca_thread *thread, void *object, void *field, void *value)
{
    uintptr_t source = GCA_AS(uintptr_t, object) - thread->base;
    uint32_t order =
        __builtin_expect(GCA_AS(uintptr_t, object) - thread->fresh < 32768, 1)
            ? 0
            : __atomic_load_n(&thread->source_order[source >> thread->shift], __ATOMIC_RELAXED);

    if (order != 0) {
        uintptr_t target = (GCA_AS(uintptr_t, value) & thread->address_mask) - thread->base;

        if (target > thread->bytes)
            target = thread->bytes;
        /* Atomic, since an immediate can index an entry that another thread is writing. */
        const uint32_t *entry = &thread->target_order[target >> thread->shift];
        if (__builtin_expect(__atomic_load_n(entry, __ATOMIC_RELAXED) < order, 0)) {
            uintptr_t word = (GCA_AS(uintptr_t, field) - thread->base) / 8;

            /* The field of an object with a tracer may lie outside the heap. */
            if (!thread->logged || word >= thread->bytes / 8 ||
                !(__atomic_load_n(&thread->logged[word / 64], __ATOMIC_RELAXED) >> word % 64 & 1)) {
                gca_store_unlogged(thread, object, field, value);
                return;
            }
        }
    }
    __atomic_store_n(GCA_AS(void **, field), value, __ATOMIC_RELEASE);
}

GCA_INLINE void gca_safepoint(struct gca_thread *thread)
{
    if (__builtin_expect(__atomic_load_n(&thread->stop, __ATOMIC_RELAXED), 0))
        gca_safepoint_slow(thread);
}

GCA_INLINE void gca_scope_open(struct gca_thread *thread, struct gca_scope *scope, void *handles,
                               size_t count)
{
    scope->outer = thread->scope;
    scope->handles = handles;
    scope->count = count;
    /* For a plain assignment, gcc 12 would warn of a dangling pointer. */
    __atomic_store_n(&thread->scope, scope, __ATOMIC_RELAXED);
}

GCA_INLINE void gca_scope_close(struct gca_thread *thread, const struct gca_scope *scope)
{
    if (__builtin_expect(thread->scope != scope, 0))
        gca_scope_close_slow(thread, scope);
    else
        thread->scope = scope->outer;
}

/* These two avoid the header's lowest byte, which another thread's gca_hash_of may write. */
GCA_INLINE unsigned gca_tag_of(const void *object)
{
    return GCA_AS(const uint8_t *, object)[__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? -7 : -2];
}

GCA_INLINE size_t gca_length_of(const void *object)
{
    return GCA_AS(const uint32_t *, object)[__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? -1 : -2];
}

#undef GCA_AS

#ifdef __cplusplus
}

#include <type_traits>

namespace gca
{

/* One handle in a scope of its own. It must be a local variable. */
template <typename T> class handle
{
  public:
    explicit handle(gca_thread *thread, T *object = nullptr) : thread_(thread), object_(object)
    {
        gca_scope_open(thread, &scope_, &object_, 1);
    }
    ~handle()
    {
        gca_scope_close(thread_, &scope_);
    }
    handle(const handle &) = delete;
    handle &operator=(const handle &) = delete;
    handle &operator=(T *object)
    {
        object_ = object;
        return *this;
    }
    T *get() const
    {
        return object_;
    }
    T *operator->() const
    {
        return object_;
    }

  private:
    gca_thread *thread_;
    T *object_;
    gca_scope scope_;
};

/*
 * SAFEPOINT. No constructor runs, and objects are moved as bytes. For a T that is aligned to 16
 * bytes, it returns nullptr unless the heap has GCA_ALIGN_16.
 */
template <typename T> T *allocate(gca_thread *thread, const gca_type *type, size_t length = 0)
{
    static_assert(std::is_trivially_copyable<T>::value && alignof(T) <= 16,
                  "a heap object must be trivially copyable and aligned to at most 16 bytes");
    if (alignof(T) > 8 && !(type->header & 8))
        return nullptr;
    return static_cast<T *>(gca_allocate_array(thread, type, length));
}

} // namespace gca
#endif

#endif
