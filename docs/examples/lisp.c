/*
 * lisp [FILE]: a small Lisp on gcadvisor/heap.h. It has integers, symbols, pairs, closures and tail
 * calls; quote, if, define, set!, lambda and begin. GCADVISOR_COLLECTOR picks the collector.
 */
#include <gcadvisor/heap.h>

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEPTH_MAX 10000
#define TOKEN_MAX 64

/* A value is NULL for the empty list, an integer with its low bit set, or an object with one of
 * these tags. */
enum tag {
    PAIR = 1,
    CLOSURE,
    SYMBOL,
    PRIMITIVE,
    OTHER
};

struct pair {
    void *car, *cdr; /* in a closure: its parameters and body, and its environment */
};

struct symbol {
    void *value; /* the global value, or the symbol itself while it is unbound */
    char name[];
};

struct primitive {
    size_t number;
};

enum {
    QUOTE,
    IF,
    DEFINE,
    SET,
    LAMBDA,
    BEGIN,
    KEYWORDS
};
static const char *const keywords[] = {"quote", "if", "define", "set!", "lambda", "begin"};

enum {
    ADD,
    SUBTRACT,
    MULTIPLY,
    LESS,
    SAME,
    CONS,
    SET_CAR,
    SET_CDR,
    CAR,
    CDR,
    PRINT,
    PRIMITIVES
};
static const char *const primitives[] = {"+",        "-",        "*",   "<",   "=",    "cons",
                                         "set-car!", "set-cdr!", "car", "cdr", "print"};

static struct gca_thread *thread;
static const struct gca_type *types[OTHER];
static struct {
    void *symbols, *keyword[KEYWORDS];
} roots;

static _Noreturn void fail(const char *message, const char *detail)
{
    fprintf(stderr, "lisp: %s%s\n", message, detail);
    exit(EXIT_FAILURE);
}

static void *integer(uintptr_t number)
{
    return (void *)(number << 1 | 1);
}

static intptr_t integer_of(const void *value)
{
    if (!((uintptr_t)value & 1))
        fail("expected an integer", "");
    return (intptr_t)value >> 1;
}

static enum tag tag_of(const void *value)
{
    return !value || (uintptr_t)value & 1 ? OTHER : (enum tag)gca_tag_of(value);
}

static struct pair *pair_of(void *value)
{
    if (tag_of(value) != PAIR)
        fail("expected a pair", "");
    return value;
}

static void *nth(void *list, int index)
{
    while (index--)
        list = pair_of(list)->cdr;
    return pair_of(list)->car;
}

static void *make(enum tag tag, size_t length)
{
    void *object = gca_allocate_array(thread, types[tag], length);

    if (!object)
        fail("out of memory", "");
    return object;
}

static struct pair *make_pair(enum tag tag, void *car, void *cdr)
{
    void *held[] = {car, cdr};
    struct gca_scope scope;

    gca_scope_open(thread, &scope, held, 2);
    struct pair *pair = make(tag, 0);
    gca_scope_close(thread, &scope);
    gca_store(thread, pair, &pair->car, held[0]);
    gca_store(thread, pair, &pair->cdr, held[1]);
    return pair;
}

static struct symbol *intern(const char *name)
{
    for (struct pair *list = roots.symbols; list; list = list->cdr)
        if (strcmp(((struct symbol *)list->car)->name, name) == 0)
            return list->car;
    struct symbol *symbol = make(SYMBOL, strlen(name) + 1);
    memcpy(symbol->name, name, strlen(name) + 1);
    gca_store(thread, symbol, &symbol->value, symbol);
    roots.symbols = make_pair(PAIR, symbol, roots.symbols);
    return nth(roots.symbols, 0); /* `symbol` may have moved */
}

static int peek(FILE *input)
{
    bool comment = false;
    int next;

    while ((next = getc(input)) != EOF && (comment || next == ';' || isspace(next)))
        comment = next != '\n' && (comment || next == ';');
    return ungetc(next, input);
}

static void *read_atom(FILE *input)
{
    char token[TOKEN_MAX], *end;
    size_t length = 0;
    int next;

    while (isgraph(next = getc(input)) && !strchr("()';", next) && length < sizeof(token) - 1)
        token[length++] = (char)next;
    ungetc(next, input);
    token[length] = '\0';
    if (length == 0 || length == sizeof(token) - 1)
        fail("cannot read this: ", next == EOF ? "the text ends early" : "a stray or long token");
    long number = strtol(token, &end, 10);
    return *end ? intern(token) : integer((uintptr_t)number);
}

static void append(struct pair **first_and_last, void *value)
{
    struct pair *pair = make_pair(PAIR, value, NULL);

    if (first_and_last[1])
        gca_store(thread, first_and_last[1], &first_and_last[1]->cdr, pair);
    else
        first_and_last[0] = pair;
    first_and_last[1] = pair;
}

static void *read_value(FILE *input, int depth)
{
    struct pair *list[2] = {NULL, NULL};
    struct gca_scope scope;
    int next = peek(input);

    if (depth > DEPTH_MAX)
        fail("nested too deeply", "");
    if (next != '(' && next != '\'')
        return read_atom(input);
    getc(input);
    gca_scope_open(thread, &scope, list, 2);
    if (next == '\'') {
        append(list, roots.keyword[QUOTE]);
        append(list, read_value(input, depth + 1));
    } else {
        while (peek(input) != ')')
            append(list, read_value(input, depth + 1));
        getc(input);
    }
    gca_scope_close(thread, &scope);
    return list[0];
}

static void print(void *value, int depth)
{
    if (depth > DEPTH_MAX)
        fail("nested too deeply", "");
    if ((uintptr_t)value & 1) {
        printf("%ld", (long)integer_of(value));
    } else if (value && tag_of(value) != PAIR) {
        fputs(tag_of(value) == SYMBOL ? ((struct symbol *)value)->name : "#<procedure>", stdout);
    } else {
        putchar('(');
        for (const char *gap = ""; tag_of(value) == PAIR; value = pair_of(value)->cdr, gap = " ") {
            fputs(gap, stdout);
            print(nth(value, 0), depth + 1);
        }
        if (value) {
            fputs(" . ", stdout);
            print(value, depth + 1);
        }
        putchar(')');
    }
}

static void *call_primitive(size_t number, void *arguments)
{
    void *a = nth(arguments, 0), *b = number < CAR ? nth(arguments, 1) : NULL;

    switch (number) {
    case ADD:
        return integer((uintptr_t)(integer_of(a) + integer_of(b)));
    case SUBTRACT:
        return integer((uintptr_t)(integer_of(a) - integer_of(b)));
    case MULTIPLY:
        return integer((uintptr_t)integer_of(a) * (uintptr_t)integer_of(b));
    case LESS:
    case SAME:
        return (number == SAME ? a == b : integer_of(a) < integer_of(b)) ? integer(1) : NULL;
    case CONS:
        return make_pair(PAIR, a, b);
    case SET_CAR:
    case SET_CDR:
        gca_store(thread, a, number == SET_CAR ? &pair_of(a)->car : &pair_of(a)->cdr, b);
        return b;
    case CAR:
    case CDR:
        return number == CAR ? pair_of(a)->car : pair_of(a)->cdr;
    default:
        print(a, 0);
        putchar('\n');
        return a;
    }
}

/* Returns the object whose first field holds the symbol's value: a pair in the environment, which
 * is a list of (names . values), or else the symbol itself. */
static void *holder_of(void *symbol, struct pair *environment)
{
    if (tag_of(symbol) != SYMBOL)
        fail("expected a symbol", "");
    for (; environment; environment = environment->cdr) {
        struct pair *frame = environment->car;

        for (void *names = frame->car, *values = frame->cdr; names;
             names = pair_of(names)->cdr, values = pair_of(values)->cdr)
            if (nth(names, 0) == symbol)
                return pair_of(values);
    }
    return symbol;
}

/* Every field is a handle, because evaluating anything may move what it points to. */
struct activation {
    void *form, *environment, *rest;
    struct pair *call[2];
};

static void *evaluate(void *form, void *environment, int depth);

/* Evaluates all but the last form of `rest`, and leaves the last in `form` as a tail call. */
static void begin(struct activation *now, int depth)
{
    for (; pair_of(now->rest)->cdr; now->rest = pair_of(now->rest)->cdr)
        evaluate(nth(now->rest, 0), now->environment, depth);
    now->form = nth(now->rest, 0);
}

/* Returns true with the form's value in `form`, or false with the next form to evaluate. */
static bool step(struct activation *now, int depth)
{
    void *head = nth(now->form, 0);

    now->rest = pair_of(now->form)->cdr;
    if (head == roots.keyword[QUOTE]) {
        now->form = nth(now->rest, 0);
    } else if (head == roots.keyword[LAMBDA]) {
        now->form = make_pair(CLOSURE, now->rest, now->environment);
    } else if (head == roots.keyword[DEFINE] || head == roots.keyword[SET]) {
        bool global = head == roots.keyword[DEFINE];

        now->form = evaluate(nth(now->rest, 1), now->environment, depth);
        void *holder = holder_of(nth(now->rest, 0), global ? NULL : now->environment);
        gca_store(thread, holder, holder, now->form);
    } else if (head == roots.keyword[IF]) {
        int branch = evaluate(nth(now->rest, 0), now->environment, depth) ? 1 : 2;

        now->form = nth(now->rest, branch);
        return false;
    } else if (head == roots.keyword[BEGIN]) {
        begin(now, depth);
        return false;
    } else {
        now->call[0] = now->call[1] = NULL;
        for (now->rest = now->form; now->rest; now->rest = pair_of(now->rest)->cdr)
            append(now->call, evaluate(nth(now->rest, 0), now->environment, depth));
        if (tag_of(nth(now->call[0], 0)) == PRIMITIVE) {
            struct primitive *primitive = nth(now->call[0], 0);

            now->form = call_primitive(primitive->number, now->call[0]->cdr);
            return true;
        }
        if (tag_of(nth(now->call[0], 0)) != CLOSURE)
            fail("expected a procedure", "");
        struct pair *closure = nth(now->call[0], 0);
        now->rest = pair_of(closure->car)->cdr;
        now->environment = closure->cdr;
        void *frame = make_pair(PAIR, nth(closure->car, 0), now->call[0]->cdr);
        now->environment = make_pair(PAIR, frame, now->environment);
        begin(now, depth);
        return false;
    }
    return true;
}

static void *evaluate(void *form, void *environment, int depth)
{
    struct activation now = {form, environment};
    struct gca_scope scope;
    bool done = false;

    if (depth > DEPTH_MAX)
        fail("nested too deeply", "");
    gca_scope_open(thread, &scope, &now, sizeof(now) / sizeof(void *));
    while (!done && tag_of(now.form) == PAIR)
        done = step(&now, depth + 1);
    gca_scope_close(thread, &scope);
    if (done || tag_of(now.form) != SYMBOL)
        return now.form;

    void **holder = holder_of(now.form, now.environment);
    if (holder == now.form && *holder == now.form)
        fail("no value for ", ((struct symbol *)now.form)->name);
    return *holder;
}

static struct gca_heap *start(void)
{
    static const struct gca_field fields[] = {{offsetof(struct pair, car), "car"},
                                              {offsetof(struct pair, cdr), "cdr"}};
    static const struct gca_field value = {offsetof(struct symbol, value), "value"};
    const size_t size = sizeof(struct gca_type_description);
    const struct gca_type_description descriptions[] = {
        {size, "pair", sizeof(struct pair), fields, 2, .tag = PAIR},
        {size, "closure", sizeof(struct pair), fields, 2, .tag = CLOSURE},
        {size, "symbol", sizeof(struct symbol), &value, 1, .element_bytes = 1, .tag = SYMBOL},
        {size, "primitive", sizeof(struct primitive), .tag = PRIMITIVE},
    };
    struct gca_heap *heap;

    if (gca_heap_create(NULL, &heap) < 0 || gca_attach(heap, &thread) < 0 ||
        gca_add_roots(heap, &roots, sizeof(roots) / sizeof(void *)) < 0)
        fail(gca_error(), "");
    for (size_t i = 0; i < sizeof(descriptions) / size; i++)
        if (gca_define_type(heap, &descriptions[i], &types[descriptions[i].tag]) < 0)
            fail(gca_error(), "");
    for (size_t i = 0; i < KEYWORDS; i++)
        roots.keyword[i] = intern(keywords[i]);
    for (size_t i = 0; i < PRIMITIVES; i++) {
        intern(primitives[i]);
        struct primitive *primitive = make(PRIMITIVE, 0);
        struct symbol *symbol = nth(roots.symbols, 0);

        primitive->number = i;
        gca_store(thread, symbol, &symbol->value, primitive);
    }
    return heap;
}

int main(int argc, char **argv)
{
    FILE *input = argc > 1 ? fopen(argv[1], "r") : stdin;

    if (!input)
        fail("cannot open ", argv[1]);
    struct gca_heap *heap = start();
    while (peek(input) != EOF)
        evaluate(read_value(input, 0), NULL, 0);
    gca_heap_destroy(heap);
    return fclose(input) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
