/*
 * Before Node loads a script for --require, it reads the package.json that governs the working
 * directory, and fails if that is malformed. Without our script, a tool such as npm would run.
 */
#pragma once

#include <stdbool.h>

/* Whether there is no such file, or one that every known Node accepts. False in doubt. */
bool node_package_is_sound(void);
