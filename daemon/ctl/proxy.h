/* `watch --figures`: the advisor of a runtime that cannot call the library. */
#pragma once

/* Advises the parent process until it ends or closes standard input. Returns the exit status. */
int proxy_advise_parent(void);
