/*
 * The parts of V8's and Node's public interfaces that the addon uses. They are found by name at run
 * time, so the build needs no Node, and one binary serves every known version.
 */
#pragma once

#include "system/base.h"

struct v8_isolate;
struct v8_environment; /* node::Environment */

/* Values of v8::GCType, and of v8::MemoryPressureLevel. */
enum {
    V8_YOUNG_COLLECTIONS = 1 | 2,
    V8_WHOLE_COLLECTION = 4,
    V8_INCREMENTAL_MARKING = 8,
};
enum {
    V8_PRESSURE_MODERATE = 1,
    V8_PRESSURE_CRITICAL = 2,
};

/* V8 allocates its spaces in pages of this size. */
#define V8_PAGE_BYTES (256 * KIB)

typedef void v8_collection_callback(struct v8_isolate *isolate, int type, int flags, void *data);
typedef size_t v8_limit_callback(void *data, size_t limit_bytes, size_t initial_limit_bytes);
typedef void *v8_function(void *napi_env, void *call);

struct v8_functions {
    const char *(*version)(void);
    void (*set_flags)(const char *flags);
    struct v8_isolate *(*current_isolate)(void);
    void *(*current_context)(struct v8_isolate *);
    struct v8_environment *(*environment)(void *context);
    void (*add_prologue)(struct v8_isolate *, v8_collection_callback *, void *data, int types);
    void (*add_epilogue)(struct v8_isolate *, v8_collection_callback *, void *data, int types);
    void (*remove_prologue)(struct v8_isolate *, v8_collection_callback *, void *data);
    void (*remove_epilogue)(struct v8_isolate *, v8_collection_callback *, void *data);
    void (*add_limit_callback)(struct v8_isolate *, v8_limit_callback *, void *data);
    void (*notify_pressure)(struct v8_isolate *, int level);
    /* Any thread may call this. The function runs on the environment's thread, whether that is in
     * JavaScript or in its event loop, and does not keep the loop alive. */
    void (*interrupt)(struct v8_environment *, void (*function)(void *), void *data);
    int (*add_cleanup_hook)(void *napi_env, void (*function)(void *), void *data);
    int (*create_object)(void *napi_env, void **result);
    int (*create_double)(void *napi_env, double value, void **result);
    int (*create_function)(void *napi_env, const char *name, size_t length, v8_function *,
                           void *data, void **result);
    int (*set_property)(void *napi_env, void *object, const char *name, void *value);
    bool pretenures_only_at_maximum; /* see pretenuring.h */
    bool marks_without_scavenging;   /* the young generation just grows until marking ends */
};

/* Valid once v8_bind has returned true. */
extern struct v8_functions v8;

/* Finds the functions. For an unknown version, it warns once and returns false. */
bool v8_bind(void);

struct v8_maxima {
    uint64_t old_bytes, semi_bytes;
};

/* What Node would give a heap that starts now. It may be called before main. */
struct v8_maxima v8_default_maxima(void);

/* The heap_size_limit of such a heap: two semi-spaces, young large objects, and the old space. */
static inline uint64_t v8_size_limit_of(struct v8_maxima maxima)
{
    return 3 * maxima.semi_bytes + maxima.old_bytes;
}

struct v8_sizes {
    uint64_t old_bytes, young_bytes; /* objects, dead or alive */
    uint64_t young_large_bytes;      /* the part of young_bytes that is outside the semi-spaces */
    uint64_t semi_bytes;             /* the capacity of one semi-space */
    uint64_t resident_bytes;         /* of all spaces */
    uint64_t external_bytes;         /* Buffers and the like */
    uint64_t size_limit_bytes;
};

/* Call it on the isolate's thread. */
struct v8_sizes v8_measure(struct v8_isolate *isolate);
