/* Finds out whether the program needs a part of libgc that the replacement does not implement. */
#pragma once

#include "system/base.h"

/* Longer than any name in libgc. */
#define ABI_NAME_MAX 96

/* If a loaded object imports such a name, copies the name and returns true. */
bool abi_find_unsupported_import(char name[ABI_NAME_MAX]);

/* The same for the functions that libgc exports, which a library that is loaded later may call. */
bool abi_find_unsupported_function(char name[ABI_NAME_MAX]);

/* Whether any loaded object, besides libgc and this library, imports one of libgc's names. */
bool abi_program_imports_libgc(void);

/* Whether libgc, or an object that imports from it, defines malloc. */
bool abi_malloc_may_use_libgc(void);
