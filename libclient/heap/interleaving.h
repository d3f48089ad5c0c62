/*
 * Keeps scopes valid when coroutines share a thread's chain, because they were never declared.
 *
 * Closing a scope also closes those opened since. That is right after a longjmp, but wrong if a
 * suspended coroutine opened them. Nothing tells whether that coroutine will resume, so scopes
 * that seem to be on another stack become loose (loose_scopes.h), which is safe in either case.
 */
#pragma once

#include "heap/heap.h"

/*
 * Loosens a stopped thread's chain if a suspended coroutine has a scope on it. This is for programs
 * built before gca_scope_close had a slow path, which drop scopes unseen. Their loose scopes
 * outlive the close and keep garbage alive, so a mere suspicion is not enough.
 */
void gca_loosen_shared_chain(struct gca_mutator *mutator);
