/* Looks at a program's file before it is run. */
#pragma once

/*
 * Why the loader will not give this libgc program the adapter, or NULL. Where the adapter does
 * get loaded, it reports its own obstacles.
 */
const char *executable_obstacle(const char *command);
