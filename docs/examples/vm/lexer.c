/* Splits a script into tokens. */
#include "lexer.h"

#include <ctype.h>
#include <stdlib.h>

#define DIGITS "0123456789"
#define ESCAPES "nt\"\\"
#define ESCAPED "\n\t\"\\"
#define NUMBER_LENGTH_MAX 40

static const char *const keywords[] = {"and",    "break",  "else", "false", "fn",   "for",
                                       "if",     "in",     "let",  "nil",   "not",  "or",
                                       "resume", "return", "true", "while", "yield"};

/* A symbol comes before its prefixes. */
static const char *const punctuation[] = {"==", "!=", "<=", ">=", "..", "=", "<", ">",
                                          "+",  "-",  "*",  "/",  "%",  "(", ")", "[",
                                          "]",  "{",  "}",  ",",  ";",  ":", "."};

bool token_is(struct token token, const char *symbol)
{
    return token.kind == TOKEN_SYMBOL && strncmp(token.text, symbol, (size_t)token.length) == 0 &&
           symbol[token.length] == 0;
}

static struct token read_word(struct token token)
{
    while (isalnum((unsigned char)token.text[token.length]) || token.text[token.length] == '_')
        token.length++;
    for (size_t i = 0; i < sizeof(keywords) / sizeof(keywords[0]); i++)
        if (token_is(token, keywords[i]))
            return token;
    token.kind = TOKEN_NAME;
    return token;
}

static struct token read_number(struct token token)
{
    const char *end = token.text + strspn(token.text, DIGITS);

    if (end[0] == '.' && isdigit((unsigned char)end[1]))
        end += 1 + strspn(end + 1, DIGITS);
    return (struct token){TOKEN_NUMBER, token.text, (int)(end - token.text), token.line};
}

static struct token read_string(struct vm *vm, struct token token)
{
    const char *end = token.text + 1;

    for (; *end != '"'; end++) {
        if (*end == 0 || *end == '\n')
            fail(vm, "the string does not end on its line");
        if (*end == '\\' && (*++end == 0 || !strchr(ESCAPES, *end)))
            fail(vm, "expected n, t, \" or \\ after a backslash");
    }
    return (struct token){TOKEN_STRING, token.text, (int)(end + 1 - token.text), token.line};
}

static struct token read_token(struct vm *vm, struct token token)
{
    unsigned char first = (unsigned char)token.text[0];

    if (first == 0)
        return (struct token){TOKEN_END, token.text, 0, token.line};
    if (isalpha(first) || first == '_')
        return read_word(token);
    if (isdigit(first))
        return read_number(token);
    if (first == '"')
        return read_string(vm, token);
    for (size_t i = 0; i < sizeof(punctuation) / sizeof(punctuation[0]); i++) {
        token.length = (int)strlen(punctuation[i]);
        if (token_is(token, punctuation[i]))
            return token;
    }
    fail(vm, isprint(first) ? "unexpected '%c'" : "unexpected byte 0x%02x", first);
}

struct token token_after(struct vm *vm, struct token previous)
{
    const char *text = previous.text + previous.length;

    vm->line = previous.line;
    while (isspace((unsigned char)*text) || *text == '#') {
        vm->line += *text == '\n';
        text += *text == '#' ? strcspn(text, "\n") : 1;
    }

    struct token token = read_token(vm, (struct token){TOKEN_SYMBOL, text, 0, vm->line});
    vm->line = previous.line;
    return token;
}

static value string_value(struct vm *vm, struct token token)
{
    struct string *string = allocate_string(vm, (size_t)token.length - 2);

    string->length = 0;
    for (const char *from = token.text + 1; *from != '"'; from++) {
        char byte = *from;

        if (byte == '\\')
            byte = ESCAPED[strchr(ESCAPES, *++from) - ESCAPES];
        string->bytes[string->length++] = byte;
    }
    return from_object(KIND_STRING, string);
}

value token_value(struct vm *vm, struct token token)
{
    char digits[NUMBER_LENGTH_MAX + 1] = "";

    if (token.kind == TOKEN_STRING)
        return string_value(vm, token);
    if (token.length > NUMBER_LENGTH_MAX)
        fail(vm, "the number has more than %d digits", NUMBER_LENGTH_MAX);
    memcpy(digits, token.text, (size_t)token.length);
    return from_number(strtod(digits, NULL));
}
