/* Splits a script into tokens. */
#pragma once

#include "vm.h"

struct token {
    enum {
        TOKEN_END,
        TOKEN_SYMBOL, /* a keyword or punctuation */
        TOKEN_NAME,
        TOKEN_NUMBER,
        TOKEN_STRING /* with its quotes */
    } kind;
    const char *text;
    int length;
    uint32_t line;
};

/* To get the first token, pass an empty one at the start of the script. */
struct token token_after(struct vm *vm, struct token previous);

bool token_is(struct token token, const char *symbol);

/* The value of a number or a string. */
value token_value(struct vm *vm, struct token token);
