/*
 * Invariant checks. Each central structure has a check function that states its invariants with
 * GCA_CHECK, and its module runs that function at phase boundaries through GCA_RUN_CHECK.
 *
 * Check functions are always compiled, so tests can call them in any build. GCA_RUN_CHECK runs them
 * only where GCA_CHECKS is 1, in debug and sanitizer builds; elsewhere it compiles to nothing.
 */
#pragma once

/* Prints the broken invariant and aborts. It is async-signal-safe, so threads may be suspended. */
_Noreturn void gca_check_failed(const char *file, int line, const char *condition);

#define GCA_CHECK(condition)                                                                       \
    ((condition) ? (void)0 : gca_check_failed(__FILE__, __LINE__, #condition))

#define GCA_RUN_CHECK(call) (GCA_CHECKS ? (call) : (void)0)
