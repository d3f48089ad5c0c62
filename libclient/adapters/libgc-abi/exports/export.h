/* For the files of exported functions: their declarations, and the way to forward a call. */
#pragma once

#include "adapters/libgc-abi/start.h"

/* These prototypes are libgc's public interface, in place of its <gc.h>. Only the program calls
 * them, and the files of this folder. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define ABI_EXPORT(result, name, parameters)                                                       \
    __attribute__((visibility("default"))) result GC_##name parameters;
/* NOLINTEND(bugprone-macro-parentheses) */
ABI_IMPLEMENTED(ABI_EXPORT)

/* The first statement of an exported function. */
#define FORWARD_UNLESS_REPLACING(name, ...)                                                        \
    if (!abi_is_replacing())                                                                       \
    return abi_real.name(__VA_ARGS__)
