/*
 * Term rewriting: differentiates polynomials and simplifies them, by matching a table of rules.
 * Bindings and intermediate terms die young; a library of terms, which share parts, changes slowly.
 */
#include "runtime.h"

#define TERMS 12000
#define DERIVATIONS 64000
#define TERM_DEPTH 6
#define MODULUS 251

enum symbol {
    ADD = '+',
    MULTIPLY = '*',
    DERIVE = 'd',
    X = 'x',
    ANY = '?',    /* in a rule: any term, named by the number on its left */
    NUMBER = '#', /* likewise, any number */
};

/* Numbers are immediates. */
struct term {
    struct term *left, *right;
    uintptr_t symbol;
};
TYPE(term, FIELDS(FIELD(term, left, "term"), FIELD(term, right, "term")));

struct binding {
    struct binding *next;
    struct term *name, *value;
};
TYPE(binding, FIELDS(FIELD(binding, next, "binding"), FIELD(binding, name, "term"),
                     FIELD(binding, value, "term")));

struct library {
    size_t count;
    struct term *terms[];
};
TYPE(library, POINTERS("term"));

/* In prefix notation: a pattern, and what replaces it. */
static const char *const rule_texts[][2] = {
    {"d+?0?1", "+d?0d?1"}, {"d*?0?1", "+*d?0?1*?0d?1"},
    {"dx", "1"},           {"d#0", "0"},
    {"+0?0", "?0"},        {"+?00", "?0"},
    {"*0?0", "0"},         {"*?00", "0"},
    {"*1?0", "?0"},        {"*?01", "?0"},
};
static struct term *rules[COUNT_OF(rule_texts)][2];

static struct term *number(uintptr_t value)
{
    return (struct term *)(value % MODULUS << 1 | 1);
}

static bool is_number(const struct term *term)
{
    return (uintptr_t)term & 1;
}

static uintptr_t apply(uintptr_t symbol, uintptr_t left, uintptr_t right)
{
    return (symbol == ADD ? left + right : left * right) % MODULUS;
}

static struct term *make(struct gca_thread *thread, uintptr_t symbol, struct term *left,
                         struct term *right)
{
    struct term *parts[] = {left, right};
    HANDLES(parts);
    struct term *term = NEW(term);

    STORE(term, left, parts[0]);
    STORE(term, right, parts[1]);
    term->symbol = symbol;
    return term;
}

static struct term *parse(struct gca_thread *thread, const char **text)
{
    uintptr_t symbol = (uintptr_t) * (*text)++;

    if (symbol == '0' || symbol == '1')
        return number(symbol - '0');
    struct term *left = symbol == X ? NULL : parse(thread, text);
    HANDLES(left);
    struct term *right = symbol == ADD || symbol == MULTIPLY ? parse(thread, text) : NULL;
    return make(thread, symbol, left, right);
}

/* `bindings` is a handle. */
static bool match(struct gca_thread *thread, struct term *pattern, struct term *term,
                  struct binding **bindings)
{
    if (!pattern || is_number(pattern))
        return pattern == term;
    bool binds = pattern->symbol == ANY || (pattern->symbol == NUMBER && is_number(term));
    if (!binds && (is_number(term) || pattern->symbol != term->symbol))
        return false;

    struct term *both[] = {pattern, term};
    HANDLES(both);
    if (!binds)
        return match(thread, pattern->left, term->left, bindings) &&
               match(thread, both[0]->right, both[1]->right, bindings);
    struct binding *binding = NEW(binding);
    STORE(binding, next, *bindings);
    STORE(binding, name, both[0]->left);
    STORE(binding, value, both[1]);
    *bindings = binding;
    return true;
}

static struct term *rewrite(struct gca_thread *thread, struct term *term);

static struct term *instantiate(struct gca_thread *thread, struct term *pattern,
                                struct binding *const *bindings)
{
    if (!pattern || is_number(pattern))
        return pattern;
    if (pattern->symbol == ANY) {
        const struct binding *binding = *bindings;

        while (binding && binding->name != pattern->left)
            binding = binding->next;
        return binding ? binding->value : number(0);
    }
    struct term *held[] = {pattern, NULL};
    HANDLES(held);
    held[1] = instantiate(thread, pattern->left, bindings);
    struct term *right = instantiate(thread, held[0]->right, bindings);
    return rewrite(thread, make(thread, held[0]->symbol, held[1], right));
}

/* The normal form of a term whose parts are in normal form. */
static struct term *rewrite(struct gca_thread *thread, struct term *term)
{
    struct binding *bindings = NULL;

    if (is_number(term->left) && is_number(term->right))
        return number(apply(term->symbol, (uintptr_t)term->left >> 1, (uintptr_t)term->right >> 1));
    HANDLES(term);
    HANDLES(bindings);
    for (size_t i = 0; i < COUNT_OF(rules); i++, bindings = NULL)
        if (rules[i][0]->symbol == term->symbol && match(thread, rules[i][0], term, &bindings))
            return instantiate(thread, rules[i][1], &bindings);
    return term;
}

static struct term *random_term(struct gca_thread *thread, uint64_t *random, int depth)
{
    uint64_t choice = next_random(random);

    if (depth == 0)
        return choice % 4 ? make(thread, X, NULL, NULL) : number(choice / 4);
    struct term *left = random_term(thread, random, depth - 1);
    HANDLES(left);
    struct term *right = random_term(thread, random, depth - 1);
    return make(thread, choice % 2 ? ADD : MULTIPLY, left, right);
}

static uintptr_t evaluate(const struct term *term, uintptr_t x)
{
    if (!term || is_number(term))
        return (uintptr_t)term >> 1;
    if (term->symbol == X)
        return x;
    return apply(term->symbol, evaluate(term->left, x), evaluate(term->right, x));
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    struct library *library = NULL;
    HANDLES(library);
    size_t count = sat_scale(TERMS, scale);
    uint64_t random = 1, checksum = 0;

    DEFINE(term), DEFINE(binding), DEFINE(library);
    add_roots(rules, 2 * COUNT_OF(rules));
    for (size_t i = 0; i < 2 * COUNT_OF(rules); i++)
        rules[i / 2][i % 2] = parse(thread, &(const char *){rule_texts[i / 2][i % 2]});
    library = NEW_ARRAY(library, count);
    for (; library->count < count; library->count++)
        STORE(library, terms[library->count], random_term(thread, &random, TERM_DEPTH));

    for (uint64_t i = 0; i < sat_scale(DERIVATIONS, scale); i++) {
        size_t chosen = random_below(&random, count);
        struct term *derived = rewrite(thread, make(thread, DERIVE, library->terms[chosen], NULL));

        checksum = mix(checksum, evaluate(derived, i % MODULUS));
        if (i % 16 == 0)
            STORE(library, terms[chosen], derived);
        else if (i % 4 == 0)
            STORE(library, terms[chosen], random_term(thread, &random, TERM_DEPTH));
    }
    for (size_t i = 0; i < count; i++)
        checksum = mix(checksum, evaluate(library->terms[i], 7));
    return checksum;
}
