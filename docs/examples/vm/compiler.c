/* Compiles a script to bytecode in one pass, by recursive descent. README.md has the language. */
#include "lexer.h"

#define NESTING_MAX 200 /* keeps the C stack small */
#define FIRST_CAPACITY 16
#define NOT_FOUND UINT32_MAX

struct loop {
    struct loop *outer;
    uint32_t local_count; /* outside its body */
    uint32_t last_break;  /* 0 if none; each break's operand holds the one before */
};

/* A function that is being compiled. Its first local is its own closure. */
struct scope {
    struct scope *outer;
    struct function *function;
    struct token locals[VARIABLES_MAX];
    uint32_t local_count, block_depth;
    struct loop *loop;
};

struct compiler {
    struct vm *vm;
    const value *names, *constants; /* tables of indices into the statics */
    struct token next;
    struct scope *scope;
    int nesting;
};

enum precedence {
    DISJUNCTION,
    CONJUNCTION,
    COMPARISON,
    SUM,
    PRODUCT,
    PREFIX
};

static const struct infix {
    const char *symbol;
    enum precedence precedence;
    enum opcode opcode;
} infixes[] = {
    {"or", DISJUNCTION, OP_OR},
    {"and", CONJUNCTION, OP_AND},
    {"==", COMPARISON, OP_EQUAL},
    {"!=", COMPARISON, OP_UNEQUAL},
    {"<", COMPARISON, OP_LESS},
    {"<=", COMPARISON, OP_LESS_OR_EQUAL},
    {">", COMPARISON, OP_GREATER},
    {">=", COMPARISON, OP_GREATER_OR_EQUAL},
    {"+", SUM, OP_ADD},
    {"-", SUM, OP_SUBTRACT},
    {"*", PRODUCT, OP_MULTIPLY},
    {"/", PRODUCT, OP_DIVIDE},
    {"%", PRODUCT, OP_MODULO},
};

static void operation(struct compiler *c, enum precedence least);
static void statement(struct compiler *c);

/* Tokens */

static struct token advance(struct compiler *c)
{
    struct token token = c->next;

    c->next = token_after(c->vm, token);
    return token;
}

static bool take(struct compiler *c, const char *symbol)
{
    bool found = token_is(c->next, symbol);

    if (found)
        advance(c);
    return found;
}

static _Noreturn void fail_expecting(struct compiler *c, const char *quote, const char *what)
{
    if (c->next.kind == TOKEN_END)
        fail(c->vm, "expected %s%s%s, but the script ends", quote, what, quote);
    c->vm->line = c->next.line;
    fail(c->vm, "expected %s%s%s before '%.*s'", quote, what, quote, c->next.length, c->next.text);
}

static void require(struct compiler *c, const char *symbol)
{
    if (!take(c, symbol))
        fail_expecting(c, "'", symbol);
}

static struct token require_name(struct compiler *c)
{
    if (c->next.kind != TOKEN_NAME)
        fail_expecting(c, "", "a name");
    return advance(c);
}

static void nest(struct compiler *c)
{
    if (++c->nesting > NESTING_MAX)
        fail(c->vm, "the script is nested too deeply");
}

/* Code */

/* Returns the instruction's position. */
static uint32_t emit(struct compiler *c, enum opcode opcode, uint32_t operand)
{
    struct function *function = c->scope->function;

    if (function->length == INSTRUCTIONS_MAX)
        fail(c->vm, "the function is too long");
    if (function->length == function->capacity) {
        function->capacity = function->capacity ? 2 * function->capacity : FIRST_CAPACITY;
        function->code = resize(c->vm, function->code, function->capacity, sizeof(instruction));
        function->lines = resize(c->vm, function->lines, function->capacity, sizeof(uint32_t));
    }
    function->code[function->length] = opcode | operand << OPERAND_SHIFT;
    function->lines[function->length] = c->vm->line;
    return function->length++;
}

/* Aims the jump at the next instruction, and returns the operand that it had. */
static uint32_t land(struct compiler *c, uint32_t jump)
{
    struct function *function = c->scope->function;
    instruction old = function->code[jump];

    function->code[jump] = (uint8_t)old | (function->length - jump - 1) << OPERAND_SHIFT;
    return old >> OPERAND_SHIFT;
}

/* Equal constants share a static, so that most lookups of a field compare only addresses. */
static void emit_constant(struct compiler *c, value constant)
{
    struct vm *vm = c->vm;
    value *key = push(vm, constant == NIL ? UNDEFINED : constant); /* nil cannot be a key */
    value *index = push(vm, table_get(vm, to_table(*c->constants), *key));

    if (*index == NIL) {
        *index = from_number(add_static(vm, constant));
        table_set(vm, c->constants, key, index);
    }
    emit(c, OP_CONSTANT, (uint32_t)to_number(*index));
    vm->top = key;
}

static void emit_name(struct compiler *c, struct token name)
{
    emit_constant(c, new_string(c->vm, name.text, (size_t)name.length));
}

/* Variables */

uint32_t find_global(struct vm *vm, const value *names, const char *name, size_t length)
{
    value *key = push(vm, new_string(vm, name, length));
    value *index = push(vm, table_get(vm, to_table(*names), *key));

    if (*index == NIL) {
        *index = from_number(add_static(vm, UNDEFINED));
        add_static(vm, *key);
        table_set(vm, names, key, index);
    }
    vm->top = key;
    return (uint32_t)to_number(*index);
}

static void add_local(struct compiler *c, struct token name)
{
    if (c->scope->local_count == VARIABLES_MAX)
        fail(c->vm, "the function has too many variables");
    c->scope->locals[c->scope->local_count++] = name;
}

static void drop_locals(struct compiler *c, uint32_t kept)
{
    if (c->scope->local_count > kept)
        emit(c, OP_DROP, c->scope->local_count - kept);
    c->scope->local_count = kept;
}

static uint32_t find_local(const struct scope *scope, struct token name)
{
    for (uint32_t i = scope->local_count; i-- > 0;)
        if (scope->locals[i].length == name.length &&
            memcmp(scope->locals[i].text, name.text, (size_t)name.length) == 0)
            return i;
    return NOT_FOUND;
}

static uint32_t find_upvalue(struct compiler *c, const struct scope *scope, struct token name)
{
    if (!scope->outer)
        return NOT_FOUND;

    uint32_t local = find_local(scope->outer, name);
    uint32_t index = local != NOT_FOUND ? local : find_upvalue(c, scope->outer, name);
    if (index == NOT_FOUND)
        return NOT_FOUND;

    struct function *function = scope->function;
    struct capture wanted = {(uint16_t)index, local != NOT_FOUND};
    uint32_t count = function->capture_count;
    for (uint32_t i = 0; i < count; i++)
        if (function->captures[i].index == index &&
            function->captures[i].is_local == wanted.is_local)
            return i;
    if (count == VARIABLES_MAX)
        fail(c->vm, "the function captures too many variables");
    function->captures = resize(c->vm, function->captures, count + 1, sizeof(wanted));
    function->captures[count] = wanted;
    return function->capture_count++;
}

static void variable(struct compiler *c, struct token name)
{
    uint32_t local = find_local(c->scope, name);
    uint32_t upvalue = local == NOT_FOUND ? find_upvalue(c, c->scope, name) : NOT_FOUND;

    if (local != NOT_FOUND)
        emit(c, OP_GET_LOCAL, local);
    else if (upvalue != NOT_FOUND)
        emit(c, OP_GET_UPVALUE, upvalue);
    else
        emit(c, OP_GET_GLOBAL, find_global(c->vm, c->names, name.text, (size_t)name.length));
}

static bool at_top_level(const struct compiler *c)
{
    return !c->scope->outer && c->scope->block_depth == 0;
}

static void define_global(struct compiler *c, struct token name)
{
    emit(c, OP_DEFINE_GLOBAL, find_global(c->vm, c->names, name.text, (size_t)name.length));
}

/* Functions */

static void block(struct compiler *c)
{
    uint32_t kept = c->scope->local_count;

    require(c, "{");
    c->scope->block_depth++;
    while (!token_is(c->next, "}") && c->next.kind != TOKEN_END)
        statement(c);
    require(c, "}");
    c->scope->block_depth--;
    drop_locals(c, kept);
}

/* Returns its index. */
static uint32_t begin_function(struct compiler *c, struct scope *scope, const char *name,
                               int length)
{
    struct vm *vm = c->vm;

    vm->functions = resize(vm, vm->functions, vm->function_count + 1, sizeof(struct function *));
    *scope = (struct scope){.outer = c->scope, .local_count = 1};
    scope->function = resize(vm, NULL, 1, sizeof(struct function));
    *scope->function = (struct function){.name = name, .name_length = length};
    c->scope = scope;
    vm->functions[vm->function_count] = scope->function;
    return vm->function_count++;
}

static void end_function(struct compiler *c)
{
    emit_constant(c, NIL);
    emit(c, OP_RETURN, 0);
    c->scope = c->scope->outer;
}

/* Parses items that are separated by commas, up to `close`. Returns how many. */
static uint32_t list(struct compiler *c, void (*item)(struct compiler *), const char *close)
{
    uint32_t count = 0;

    while (!token_is(c->next, close)) {
        item(c);
        count++;
        if (!take(c, ","))
            break;
    }
    require(c, close);
    return count;
}

static void parameter(struct compiler *c)
{
    add_local(c, require_name(c));
}

static void function_literal(struct compiler *c, const char *name, int length)
{
    struct scope scope;
    uint32_t index = begin_function(c, &scope, name, length);

    require(c, "(");
    scope.function->arity = list(c, parameter, ")");
    block(c);
    end_function(c);
    emit(c, OP_CLOSURE, index);
}

/* Expressions */

static void expression(struct compiler *c)
{
    operation(c, DISJUNCTION);
}

static void table_entry(struct compiler *c)
{
    if (take(c, "[")) {
        expression(c);
        require(c, "]");
    } else {
        emit_name(c, require_name(c));
    }
    require(c, ":");
    expression(c);
}

/* The last operand of `resume` and of `yield` is the value to pass, and may be left out. */
static void coroutine_switch(struct compiler *c, enum opcode opcode, uint32_t operands)
{
    require(c, "(");

    uint32_t count = list(c, expression, ")");
    if (count + 1 == operands)
        emit_constant(c, NIL);
    else if (count != operands)
        fail(c->vm, "%s takes %u or %u arguments, but got %u",
             opcode == OP_YIELD ? "yield" : "resume", operands - 1, operands, count);
    emit(c, opcode, 0);
}

static void primary(struct compiler *c)
{
    static const char anonymous[] = "the function";

    if (c->next.kind == TOKEN_NAME) {
        variable(c, advance(c));
    } else if (c->next.kind == TOKEN_NUMBER || c->next.kind == TOKEN_STRING) {
        emit_constant(c, token_value(c->vm, advance(c)));
    } else if (take(c, "nil")) {
        emit_constant(c, NIL);
    } else if (token_is(c->next, "true") || token_is(c->next, "false")) {
        emit_constant(c, from_bool(token_is(advance(c), "true")));
    } else if (take(c, "(")) {
        expression(c);
        require(c, ")");
    } else if (take(c, "[")) {
        emit(c, OP_ARRAY, list(c, expression, "]"));
    } else if (take(c, "{")) {
        emit(c, OP_TABLE, list(c, table_entry, "}"));
    } else if (take(c, "fn")) {
        function_literal(c, anonymous, sizeof(anonymous) - 1);
    } else if (take(c, "resume")) {
        coroutine_switch(c, OP_RESUME, 2);
    } else if (take(c, "yield")) {
        coroutine_switch(c, OP_YIELD, 1);
    } else {
        fail_expecting(c, "", "an expression");
    }
}

/* A primary with its calls and subscripts. Returns whether it can be assigned to. */
static bool postfix(struct compiler *c)
{
    bool assignable = c->next.kind == TOKEN_NAME;

    primary(c);
    for (;;) {
        if (take(c, "(")) {
            emit(c, OP_CALL, list(c, expression, ")"));
            assignable = false;
            continue;
        }
        if (take(c, ".")) {
            emit_name(c, require_name(c));
        } else if (take(c, "[")) {
            expression(c);
            require(c, "]");
        } else {
            return assignable;
        }
        emit(c, OP_GET, 0);
        assignable = true;
    }
}

static const struct infix *take_infix(struct compiler *c, enum precedence least)
{
    for (size_t i = 0; i < sizeof(infixes) / sizeof(infixes[0]); i++)
        if (infixes[i].precedence >= least && take(c, infixes[i].symbol))
            return &infixes[i];
    return NULL;
}

/* An expression whose operators bind at least as tightly as `least`. */
static void operation(struct compiler *c, enum precedence least)
{
    nest(c);
    if (take(c, "-")) {
        operation(c, PREFIX);
        emit(c, OP_NEGATE, 0);
    } else if (take(c, "not")) {
        operation(c, COMPARISON);
        emit(c, OP_NOT, 0);
    } else {
        postfix(c);
    }
    for (const struct infix *infix; (infix = take_infix(c, least));) {
        if (infix->opcode == OP_AND || infix->opcode == OP_OR) {
            uint32_t skip = emit(c, infix->opcode, 0);
            operation(c, infix->precedence + 1);
            land(c, skip);
        } else {
            operation(c, infix->precedence + 1);
            emit(c, infix->opcode, 0);
        }
    }
    c->nesting--;
}

/* Statements */

static void let_statement(struct compiler *c)
{
    struct token name = require_name(c);

    require(c, "=");
    expression(c);
    require(c, ";");
    if (at_top_level(c))
        define_global(c, name);
    else
        add_local(c, name);
}

/* The name is declared first, so that the function can call itself. */
static void fn_statement(struct compiler *c)
{
    struct token name = require_name(c);

    if (!at_top_level(c))
        add_local(c, name);
    function_literal(c, name.text, name.length);
    if (at_top_level(c))
        define_global(c, name);
}

static void if_statement(struct compiler *c)
{
    expression(c);

    uint32_t skip = emit(c, OP_JUMP_UNLESS, 0);
    block(c);
    if (take(c, "else")) {
        uint32_t past_else = emit(c, OP_JUMP, 0);

        land(c, skip);
        skip = past_else;
        if (token_is(c->next, "if"))
            statement(c);
        else
            block(c);
    }
    land(c, skip);
}

/* The loop begins at `start`, and leaves by the jump at `test`. Each turn has a new `name`. */
static void loop_body(struct compiler *c, uint32_t start, uint32_t test, const struct token *name)
{
    struct scope *scope = c->scope;
    struct loop loop = {scope->loop, scope->local_count, 0};

    scope->loop = &loop;
    if (name)
        add_local(c, *name);
    block(c);
    drop_locals(c, loop.local_count);
    emit(c, OP_LOOP, scope->function->length + 1 - start);
    land(c, test);
    while (loop.last_break)
        loop.last_break = land(c, loop.last_break);
    scope->loop = loop.outer;
}

static void while_statement(struct compiler *c)
{
    uint32_t start = c->scope->function->length;

    expression(c);
    loop_body(c, start, emit(c, OP_JUMP_UNLESS, 0), NULL);
}

/* Two locals without names hold the state of the loop. */
static void for_statement(struct compiler *c)
{
    struct token name = require_name(c), nameless = {TOKEN_NAME, "", 0, 0};
    uint32_t kept = c->scope->local_count;

    require(c, "in");
    expression(c);

    bool is_range = take(c, "..");
    if (is_range)
        expression(c);
    else
        emit_constant(c, from_number(0));
    add_local(c, nameless);
    add_local(c, nameless);

    uint32_t test = emit(c, is_range ? OP_FOR_RANGE : OP_FOR_EACH, 0);
    loop_body(c, test, test, &name);
    drop_locals(c, kept);
}

static void break_statement(struct compiler *c)
{
    struct loop *loop = c->scope->loop;

    if (!loop)
        fail(c->vm, "cannot break outside a loop");
    require(c, ";");
    emit(c, OP_DROP, c->scope->local_count - loop->local_count);
    loop->last_break = emit(c, OP_JUMP, loop->last_break);
}

static void return_statement(struct compiler *c)
{
    if (token_is(c->next, ";"))
        emit_constant(c, NIL);
    else
        expression(c);
    require(c, ";");
    emit(c, OP_RETURN, 0);
}

static void call_or_assignment(struct compiler *c)
{
    bool assignable = postfix(c);

    if (assignable && take(c, "=")) {
        /* The target was compiled as a load. Its store is the next opcode. */
        struct function *function = c->scope->function;
        instruction load = function->code[--function->length];

        expression(c);
        emit(c, (uint8_t)load + 1, load >> OPERAND_SHIFT);
    } else {
        emit(c, OP_POP, 0);
    }
    require(c, ";");
}

static void statement(struct compiler *c)
{
    nest(c);
    if (take(c, "let"))
        let_statement(c);
    else if (take(c, "fn"))
        fn_statement(c);
    else if (take(c, "if"))
        if_statement(c);
    else if (take(c, "while"))
        while_statement(c);
    else if (take(c, "for"))
        for_statement(c);
    else if (take(c, "break"))
        break_statement(c);
    else if (take(c, "return"))
        return_statement(c);
    else
        call_or_assignment(c);
    c->nesting--;
}

const struct function *compile(struct vm *vm, const value *names)
{
    struct compiler c = {vm, names, push(vm, new_table(vm, 0)), {TOKEN_END, vm->source, 0, 1}};
    struct scope scope;

    advance(&c);
    begin_function(&c, &scope, "", 0);
    while (c.next.kind != TOKEN_END)
        statement(&c);
    end_function(&c);
    pop(vm);
    return scope.function;
}
