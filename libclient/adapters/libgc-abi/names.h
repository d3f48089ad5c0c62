/* The names and values that the replacement shares with libgc 8.2, besides those in exports/. */
#pragma once

#include "adapters/libgc/libgc.h"

typedef void *abi_function(void *argument);

/* libgc's interface passes a pthread_t as a pointer. */
static inline void *abi_thread_id(pthread_t thread)
{
    return (void *)thread; /* NOLINT(performance-no-int-to-ptr) */
}

/* The results GC_SUCCESS and so on, with the values that libgc gives them. */
enum abi_status {
    ABI_SUCCESS = 0,
    ABI_DUPLICATE = 1,
    ABI_NO_MEMORY = 2,
    ABI_UNIMPLEMENTED = 3,
    ABI_NOT_FOUND = 4,
};

/* Settings, variables and helpers that never start libgc's collector, without their GC_ prefix.
 * Calls to them reach the real libgc, from which we read the settings. */
#define ABI_LEFT_TO_LIBGC                                                                          \
    " abort_on_oom all_interior_pointers call_with_stack_base change_stubborn "                    \
    "debug_header_size dont_expand dont_gc dont_precollect end_stubborn_change err_printf "        \
    "finalize_on_demand finalizer_notifier find_leak free_space_divisor full_freq gc_no "          \
    "gcj_debug_kind gcj_kind get_abort_func get_all_interior_pointers "                            \
    "get_allocd_bytes_per_finalizer get_await_finalize_proc get_debug_header_size "                \
    "get_disable_automatic_collection get_dont_expand get_dont_precollect "                        \
    "get_finalize_on_demand get_finalizer_notifier get_find_leak get_force_unmap_on_gcollect "     \
    "get_free_space_divisor get_full_freq get_gc_no get_java_finalization "                        \
    "get_manual_vdb_allowed get_max_prior_attempts get_max_retries get_min_bytes_allocd "          \
    "get_no_dls get_non_gc_bytes get_on_collection_event get_on_heap_resize "                      \
    "get_on_thread_event get_oom_fn get_pages_executable get_parallel get_push_other_roots "       \
    "get_sp_corrector set_sp_corrector "                                                           \
    "get_rate get_stack_base get_start_callback get_stop_func get_suspend_signal "                 \
    "get_thr_restart_signal get_time_limit get_time_limit_tv get_toggleref_func get_version "      \
    "get_warn_proc greatest_plausible_heap_addr ignore_warn_proc is_disabled "                     \
    "is_incremental_mode is_valid_displacement_print_proc is_visible_print_proc "                  \
    "java_finalization least_plausible_heap_addr log_printf max_retries no_dls non_gc_bytes "      \
    "noop1 on_abort on_heap_resize oom_fn parallel printf pthread_sigmask push_other_roots "       \
    "same_obj_print_proc set_abort_func set_all_interior_pointers "                                \
    "set_allocd_bytes_per_finalizer set_await_finalize_proc set_disable_automatic_collection "     \
    "set_dont_expand set_dont_precollect set_finalize_on_demand set_finalizer_notifier "           \
    "set_find_leak set_force_unmap_on_gcollect set_free_space_divisor set_full_freq "              \
    "set_handle_fork set_java_finalization set_log_fd set_manual_vdb_allowed "                     \
    "set_markers_count set_max_prior_attempts set_max_retries set_min_bytes_allocd set_no_dls "    \
    "set_non_gc_bytes set_on_collection_event set_on_heap_resize set_on_thread_event "             \
    "set_oom_fn set_pages_executable set_push_other_roots set_rate set_start_callback "            \
    "set_stop_func set_time_limit set_time_limit_tv "                                              \
    "set_toggleref_func set_warn_proc stackbottom time_limit use_entire_heap "
