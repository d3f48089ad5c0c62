/*
 * Every function of libgc 8.2, without its GC_ prefix, in three groups by how the replacement
 * treats it. To implement another one, move it to the first group and define it in exports/.
 */
#pragma once

#include "adapters/libgc/libgc.h"

typedef void *abi_function(void *argument);

/* The results GC_SUCCESS and so on, with the values that libgc gives them. */
enum abi_status {
    ABI_SUCCESS = 0,
    ABI_DUPLICATE = 1,
    ABI_NO_MEMORY = 2,
    ABI_NOT_FOUND = 4,
};

/* Implemented in exports/. */
#define ABI_IMPLEMENTED(X)                                                                         \
    X(void, init, (void))                                                                          \
    X(int, is_init_called, (void))                                                                 \
    X(void *, malloc, (size_t))                                                                    \
    X(void *, malloc_atomic, (size_t))                                                             \
    X(void *, malloc_uncollectable, (size_t))                                                      \
    X(void *, malloc_atomic_uncollectable, (size_t))                                               \
    X(void *, malloc_ignore_off_page, (size_t))                                                    \
    X(void *, malloc_atomic_ignore_off_page, (size_t))                                             \
    X(void *, malloc_kind, (size_t, int))                                                          \
    X(void *, malloc_kind_global, (size_t, int))                                                   \
    X(void *, generic_malloc, (size_t, int))                                                       \
    X(void *, malloc_many, (size_t))                                                               \
    X(void, generic_malloc_many, (size_t, int, void **))                                           \
    X(void *, memalign, (size_t, size_t))                                                          \
    X(int, posix_memalign, (void **, size_t, size_t))                                              \
    X(char *, strdup, (const char *))                                                              \
    X(char *, strndup, (const char *, size_t))                                                     \
    X(void *, realloc, (void *, size_t))                                                           \
    X(void, free, (void *))                                                                        \
    X(void *, base, (void *))                                                                      \
    X(size_t, size, (const void *))                                                                \
    X(int, is_heap_ptr, (const void *))                                                            \
    X(void, gcollect, (void))                                                                      \
    X(void, gcollect_and_unmap, (void))                                                            \
    X(void, disable, (void))                                                                       \
    X(void, enable, (void))                                                                        \
    X(int, collect_a_little, (void))                                                               \
    X(void, enable_incremental, (void))                                                            \
    X(int, expand_hp, (size_t))                                                                    \
    X(void, set_max_heap_size, (size_t))                                                           \
    X(size_t, get_heap_size, (void))                                                               \
    X(size_t, get_free_bytes, (void))                                                              \
    X(size_t, get_unmapped_bytes, (void))                                                          \
    X(size_t, get_bytes_since_gc, (void))                                                          \
    X(size_t, get_total_bytes, (void))                                                             \
    X(size_t, get_memory_use, (void))                                                              \
    X(void, get_heap_usage_safe, (size_t *, size_t *, size_t *, size_t *, size_t *))               \
    X(void *, call_with_alloc_lock, (abi_function *, void *))                                      \
    X(void, add_roots, (void *, void *))                                                           \
    X(void, remove_roots, (void *, void *))                                                        \
    X(void, clear_roots, (void))                                                                   \
    X(void *, dlopen, (const char *, int))                                                         \
    X(void, register_finalizer, LIBGC_FINALIZER_PARAMETERS)                                        \
    X(void, register_finalizer_ignore_self, LIBGC_FINALIZER_PARAMETERS)                            \
    X(void, register_finalizer_no_order, LIBGC_FINALIZER_PARAMETERS)                               \
    X(int, should_invoke_finalizers, (void))                                                       \
    X(int, invoke_finalizers, (void))                                                              \
    X(int, register_disappearing_link, (void **))                                                  \
    X(int, general_register_disappearing_link, (void **, const void *))                            \
    X(int, move_disappearing_link, (void **, void **))                                             \
    X(int, unregister_disappearing_link, (void **))                                                \
    X(int, register_long_link, (void **, const void *))                                            \
    X(int, move_long_link, (void **, void **))                                                     \
    X(int, unregister_long_link, (void **))                                                        \
    X(void, allow_register_threads, (void))                                                        \
    X(int, register_my_thread, (const struct libgc_stack_base *))                                  \
    X(int, unregister_my_thread, (void))                                                           \
    X(int, thread_is_registered, (void))                                                           \
    X(int, pthread_create, (pthread_t *, const pthread_attr_t *, abi_function *, void *))          \
    X(int, pthread_join, (pthread_t, void **))                                                     \
    X(int, pthread_detach, (pthread_t))                                                            \
    X(int, pthread_cancel, (pthread_t))                                                            \
    X(void, pthread_exit, (void *))                                                                \
    X(void *, do_blocking, (abi_function *, void *))                                               \
    X(void *, call_with_gc_active, (abi_function *, void *))                                       \
    X(void, atfork_prepare, (void))                                                                \
    X(void, atfork_parent, (void))                                                                 \
    X(void, atfork_child, (void))

/* Settings, variables and helpers that never start libgc's collector. Calls to them reach the real
 * libgc, from which we read the settings. */
#define ABI_LEFT_TO_LIBGC                                                                          \
    " abort_on_oom all_interior_pointers call_with_stack_base dont_expand dont_gc "                \
    "dont_precollect end_stubborn_change err_printf finalize_on_demand finalizer_notifier "        \
    "free_space_divisor full_freq gc_no get_abort_func get_all_interior_pointers "                 \
    "get_disable_automatic_collection get_dont_expand get_dont_precollect "                        \
    "get_finalize_on_demand get_finalizer_notifier get_find_leak get_force_unmap_on_gcollect "     \
    "get_free_space_divisor get_full_freq get_gc_no get_java_finalization "                        \
    "get_max_prior_attempts get_max_retries get_min_bytes_allocd get_no_dls "                      \
    "get_on_collection_event get_oom_fn get_parallel get_rate get_stack_base "                     \
    "get_start_callback get_suspend_signal get_thr_restart_signal get_time_limit get_version "     \
    "get_warn_proc ignore_warn_proc is_disabled is_incremental_mode java_finalization "            \
    "log_printf max_retries no_dls noop1 oom_fn parallel printf pthread_sigmask "                  \
    "register_displacement set_abort_func set_all_interior_pointers "                              \
    "set_disable_automatic_collection set_dont_expand set_dont_precollect "                        \
    "set_finalize_on_demand set_finalizer_notifier set_force_unmap_on_gcollect "                   \
    "set_free_space_divisor set_full_freq set_handle_fork set_java_finalization set_log_fd "       \
    "set_markers_count set_max_prior_attempts set_max_retries set_min_bytes_allocd set_no_dls "    \
    "set_on_collection_event set_oom_fn set_rate set_start_callback set_suspend_signal "           \
    "set_thr_restart_signal set_time_limit set_warn_proc time_limit "

/* Not implemented. A program that imports one of these stays on libgc. So does one that
 * imports get_time_limit_tv, which exports/unsupported.c guards separately for its return type. */
/* clang-format off */
#define ABI_UNSUPPORTED(X) \
    X(alloc_lock) X(alloc_unlock) X(calloc_explicitly_typed) X(change_stubborn) \
    X(clear_exclusion_table) X(clear_mark_bit) X(clear_stack) X(debug_change_stubborn) \
    X(debug_end_stubborn_change) X(debug_free) X(debug_gcj_malloc) \
    X(debug_generic_or_special_malloc) X(debug_malloc) X(debug_malloc_atomic) \
    X(debug_malloc_atomic_ignore_off_page) X(debug_malloc_atomic_uncollectable) \
    X(debug_malloc_ignore_off_page) X(debug_malloc_replacement) X(debug_malloc_stubborn) \
    X(debug_malloc_uncollectable) X(debug_ptr_store_and_dirty) X(debug_realloc) \
    X(debug_realloc_replacement) X(debug_register_displacement) X(debug_register_finalizer) \
    X(debug_register_finalizer_ignore_self) X(debug_register_finalizer_no_order) \
    X(debug_register_finalizer_unreachable) X(debug_strdup) X(debug_strndup) X(deinit) X(dump) \
    X(dump_finalization) X(dump_named) X(dump_regions) X(enumerate_reachable_objects_inner) \
    X(exclude_static_roots) X(finalize_all) X(finalized_malloc) X(gcj_malloc) \
    X(gcj_malloc_ignore_off_page) X(generic_malloc_ignore_off_page) \
    X(generic_malloc_uncollectable) X(generic_or_special_malloc) \
    X(get_allocd_bytes_per_finalizer) X(get_await_finalize_proc) X(get_debug_header_size) \
    X(get_expl_freed_bytes_since_gc) X(get_full_gc_total_time) X(get_kind_and_size) \
    X(get_manual_vdb_allowed) X(get_my_stackbottom) X(get_non_gc_bytes) \
    X(get_obtained_from_os_bytes) X(get_on_heap_resize) X(get_on_thread_event) \
    X(get_pages_executable) X(get_prof_stats) X(get_prof_stats_unsafe) X(get_push_other_roots) \
    X(get_size_map_at) X(get_stop_func) X(get_toggleref_func) \
    X(incr_bytes_allocd) X(incr_bytes_freed) X(incremental_protection_needs) \
    X(init_finalized_malloc) X(init_gcj_malloc) X(is_marked) X(is_thread_suspended) \
    X(is_tmp_root) X(is_valid_displacement) X(is_visible) X(make_descriptor) \
    X(malloc_explicitly_typed) X(malloc_explicitly_typed_ignore_off_page) X(malloc_stubborn) \
    X(mark_and_push) X(new_free_list) X(new_free_list_inner) X(new_kind) X(new_kind_inner) \
    X(new_proc) X(new_proc_inner) X(post_incr) X(pre_incr) X(print_free_list) \
    X(ptr_store_and_dirty) X(push_all) X(push_all_eager) X(push_conditional) \
    X(push_finalizer_structures) X(register_altstack) X(register_describe_type_fn) \
    X(register_disclaim_proc) X(register_finalizer_unreachable) \
    X(register_has_static_roots_callback) X(resume_thread) X(same_obj) \
    X(set_allocd_bytes_per_finalizer) X(set_await_finalize_proc) X(set_find_leak) \
    X(set_manual_vdb_allowed) X(set_mark_bit) X(set_non_gc_bytes) X(set_on_heap_resize) \
    X(set_on_thread_event) X(set_pages_executable) X(set_push_other_roots) X(set_stackbottom) \
    X(set_stop_func) X(set_time_limit_tv) X(set_toggleref_func) X(start_incremental_collection) \
    X(start_mark_threads) X(start_performance_measurement) X(start_world_external) \
    X(stop_world_external) X(suspend_thread) X(toggleref_add) X(try_to_collect)
/* clang-format on */
