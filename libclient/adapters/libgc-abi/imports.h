/* Finds out whether the program needs a part of libgc that the replacement does not implement. */
#pragma once

#include "system/base.h"

/* Longer than any name in libgc. */
#define ABI_NAME_MAX 96

/* If a loaded object imports such a name, copies the name and returns true. */
bool abi_find_unsupported_import(char name[ABI_NAME_MAX]);
