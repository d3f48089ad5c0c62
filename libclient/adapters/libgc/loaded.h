/* What the loaded program and its libraries are made of. */
#pragma once

#include "system/base.h"

#include <link.h>

const void *loaded_address(const struct dl_phdr_info *object, uintptr_t offset);
bool loaded_holds(const struct dl_phdr_info *object, uintptr_t address);

/* Whether an object, other than the C library, the loader and our own, names this symbol. */
bool loaded_names(const struct dl_phdr_info *object, const char *symbol);

/* Offers the names that an object takes from others, variables too, until one is wanted. */
bool loaded_find_import(const struct dl_phdr_info *object, const char *prefix,
                        bool (*wanted)(const char *name, void *context), void *context);

/* Whether any of them can switch stacks by the usual means. */
bool loaded_has_coroutines(void);
