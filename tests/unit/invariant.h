/* Shows that a check function notices a structure that the test has damaged. */
#pragma once

/*
 * Runs `damage_and_check` in a child process. Fails the test unless a GCA_CHECK whose condition
 * contains `condition_part` aborts the child.
 */
void assert_breaks_invariant(void (*damage_and_check)(void *argument), void *argument,
                             const char *condition_part);

/* The same for a program's mistake, which the library must report before it aborts. */
void assert_aborts(void (*make_mistake)(void *argument), void *argument, const char *message_part);
