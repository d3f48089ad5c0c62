/* Recognises Go programs by the build information in their files. */
#pragma once

#include <stdbool.h>

/* Whether the file is a Go program that obeys GOMEMLIMIT, and that does not import our module. */
bool go_executable_has_fixed_advice(int fd);
