/*
 * Emits x86-64 code for allocation, the barrier, the safepoint poll and a scope, from nothing but
 * the offsets and sequences in docs/reference/heap.md, and runs it on every collector.
 */
#include "tagged_fixture.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>

#define CODE_BYTES 4096
#define NODES 8000

/* The second bytes of jumps with a 32-bit distance. */
enum condition {
    IF_CARRY = 0x82,
    IF_NOT_BELOW,
    IF_ZERO,
    IF_NOT_ZERO,
    IF_ABOVE = 0x87,
    ALWAYS
};
/* The first two bytes of a move of a 64-bit constant. */
enum target {
    RAX = 0xb848,
    RCX = 0xb948,
    RSI = 0xbe48,
    RDI = 0xbf48,
    R8 = 0xb849,
    R9 = 0xb949
};

struct code {
    unsigned char *start;
    size_t size;
};

struct node {
    void *next;
    uint64_t number;
};

static atomic_uint slow_allocations, slow_stores;

/* Some calls collect, so that objects move while the emitted code runs. */
static void *count_allocation(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    unsigned earlier = slow_allocations++;

    if (!(earlier & (earlier - 1)))
        gca_collect(thread, GCA_PARTIAL);
    return gca_allocate_slow(thread, type, length);
}

static void count_store(struct gca_thread *thread, void *object, void *field, void *value)
{
    slow_stores++;
    gca_store_unlogged(thread, object, field, value);
}

static uint64_t read_at(const void *structure, size_t offset, size_t bytes)
{
    uint64_t value = 0;

    memcpy(&value, (const char *)structure + offset, bytes);
    return value;
}

static void put(struct code *code, const void *bytes, size_t count)
{
    assert_true(code->size + count <= CODE_BYTES);
    memcpy(code->start + code->size, bytes, count);
    code->size += count;
}

#define EMIT(text) put(code, text, sizeof(text) - 1)
#define EMIT_32(text, number) (EMIT(text), put(code, &(uint32_t){(uint32_t)(number)}, 4))

static void load(struct code *code, enum target target, uint64_t constant)
{
    put(code, &(uint16_t){(uint16_t)target}, 2);
    put(code, &constant, 8);
}

/* Returns the jump's end, for aim. */
static size_t jump(struct code *code, enum condition condition)
{
    if (condition == ALWAYS)
        EMIT("\xe9");
    else
        put(code, (unsigned char[]){0x0f, (unsigned char)condition}, 2);
    EMIT_32("", 0);
    return code->size;
}

static void aim(const struct code *code, size_t jump_end, size_t target)
{
    memcpy(code->start + jump_end - 4, &(uint32_t){(uint32_t)(target - jump_end)}, 4);
}

static void land(const struct code *code, size_t jump_end)
{
    aim(code, jump_end, code->size);
}

/* The thread stays in rbx. */
static void call_with_thread(struct code *code, uintptr_t function)
{
    EMIT("\x48\x89\xdf"); /* mov rdi, rbx */
    load(code, RAX, function);
    EMIT("\xff\xd0"); /* call rax */
}

static void emit_poll(struct code *code)
{
    EMIT("\x83\x7b\x2c\x00"); /* cmp dword [rbx + 44], 0 */
    size_t running = jump(code, IF_ZERO);
    call_with_thread(code, (uintptr_t)gca_safepoint_slow);
    land(code, running);
}

/* Takes the length in rdx, and leaves the object in rax. All of the type is folded. */
static void emit_allocation(struct code *code, const struct gca_type *type)
{
    uint64_t header = read_at(type, 0, 8), buffer = read_at(type, 16, 8), round = (header & 8) | 7;

    EMIT_32("\x48\x69\xca", read_at(type, 12, 4));        /* imul rcx, rdx, element_bytes */
    EMIT_32("\x48\x81\xc1", read_at(type, 8, 4) + round); /* add rcx, bytes + round */
    EMIT_32("\x48\x81\xe1", ~round);                      /* and rcx, ~round */
    EMIT_32("\x48\x8b\x83", buffer);                      /* mov rax, [rbx + buffer] */
    EMIT_32("\x48\x8b\xb3", buffer + 8);                  /* mov rsi, [rbx + buffer + 8] */
    EMIT("\x48\x29\xc6");                                 /* sub rsi, rax */
    EMIT("\x48\x39\xf1");                                 /* cmp rcx, rsi */
    size_t no_room = jump(code, IF_ABOVE);
    EMIT("\x48\x01\xc1");            /* add rcx, rax */
    EMIT_32("\x48\x89\x8b", buffer); /* mov [rbx + buffer], rcx */
    EMIT("\x48\xc1\xe2\x20");        /* shl rdx, 32 */
    load(code, RCX, header);
    EMIT("\x48\x09\xd1");     /* or rcx, rdx */
    EMIT("\x48\x89\x08");     /* mov [rax], rcx */
    EMIT("\x48\x83\xc0\x08"); /* add rax, 8 */
    size_t done = jump(code, ALWAYS);
    land(code, no_room);
    load(code, RSI, (uintptr_t)type);
    call_with_thread(code, (uintptr_t)count_allocation);
    land(code, done);
}

/* Stores r8 in the field at rdx of the object in rsi. The heap's three constants are folded. */
static void emit_store(struct code *code, const struct gca_thread *any_thread)
{
    size_t plain[3];

    load(code, R9, read_at(any_thread, 0, 8));
    EMIT("\x8b\x4b\x28");     /* mov ecx, [rbx + 40] */
    EMIT("\x48\x89\xf0");     /* mov rax, rsi */
    EMIT("\x4c\x29\xc8");     /* sub rax, r9 */
    EMIT("\x48\xd3\xe8");     /* shr rax, cl */
    EMIT("\x48\x8b\x7b\x10"); /* mov rdi, [rbx + 16] */
    EMIT("\x44\x8b\x14\x87"); /* mov r10d, [rdi + 4 * rax] */
    EMIT("\x45\x85\xd2");     /* test r10d, r10d */
    plain[0] = jump(code, IF_ZERO);
    load(code, RAX, read_at(any_thread, 48, 8));
    load(code, RDI, read_at(any_thread, 8, 8));
    EMIT("\x4c\x21\xc0");     /* and rax, r8 */
    EMIT("\x4c\x29\xc8");     /* sub rax, r9 */
    EMIT("\x48\x39\xf8");     /* cmp rax, rdi */
    EMIT("\x48\x0f\x47\xc7"); /* cmova rax, rdi */
    EMIT("\x48\xd3\xe8");     /* shr rax, cl */
    EMIT("\x48\x8b\x7b\x18"); /* mov rdi, [rbx + 24] */
    EMIT("\x44\x39\x14\x87"); /* cmp [rdi + 4 * rax], r10d */
    plain[1] = jump(code, IF_NOT_BELOW);
    EMIT("\x48\x8b\x7b\x38"); /* mov rdi, [rbx + 56] */
    EMIT("\x48\x85\xff");     /* test rdi, rdi */
    size_t no_log = jump(code, IF_ZERO);
    EMIT("\x48\x89\xd0");     /* mov rax, rdx */
    EMIT("\x4c\x29\xc8");     /* sub rax, r9 */
    EMIT("\x48\xc1\xe8\x03"); /* shr rax, 3 */
    EMIT("\x48\x0f\xa3\x07"); /* bt [rdi], rax */
    plain[2] = jump(code, IF_CARRY);
    land(code, no_log);
    EMIT("\x4c\x89\xc1"); /* mov rcx, r8 */
    call_with_thread(code, (uintptr_t)count_store);
    size_t done = jump(code, ALWAYS);
    for (size_t i = 0; i < COUNT_OF(plain); i++)
        land(code, plain[i]);
    EMIT("\x4c\x89\x02"); /* mov [rdx], r8 */
    land(code, done);
}

/* Appends `count` nodes to `tail`, numbered from 1. It keeps the last one in a handle. */
typedef void append_function(struct gca_thread *thread, struct node *tail, uint64_t count);

static void emit_append(struct code *code, const struct gca_thread *any_thread,
                        const struct gca_type *type, uint64_t tag)
{
    EMIT("\x53\x41\x54\x41\x55\x41\x56\x41\x57"); /* push rbx, r12, r13, r14 and r15 */
    EMIT("\x48\x83\xec\x20");                     /* sub rsp, 32: a scope, then its handle */
    EMIT("\x48\x89\xfb");                         /* mov rbx, rdi */
    EMIT("\x49\x89\xd4");                         /* mov r12, rdx */
    EMIT("\x45\x31\xed");                         /* xor r13d, r13d */
    EMIT("\x48\x89\x74\x24\x18");                 /* mov [rsp + 24], rsi */
    EMIT("\x48\x8b\x43\x20");                     /* mov rax, [rbx + 32] */
    EMIT("\x48\x89\x04\x24");                     /* mov [rsp], rax */
    EMIT("\x48\x8d\x44\x24\x18");                 /* lea rax, [rsp + 24] */
    EMIT("\x48\x89\x44\x24\x08");                 /* mov [rsp + 8], rax */
    EMIT_32("\x48\xc7\x44\x24\x10", 1);           /* mov qword [rsp + 16], 1 */
    EMIT("\x48\x89\x63\x20");                     /* mov [rbx + 32], rsp */

    size_t loop = code->size;
    EMIT("\x49\xff\xc5");                               /* inc r13 */
    EMIT("\x4c\x89\xea");                               /* mov rdx, r13 */
    EMIT_32("\x81\xe2", read_at(type, 12, 4) ? 15 : 0); /* and edx, the longest length */
    emit_allocation(code, type);
    EMIT("\x4c\x89\x68\x08");     /* mov [rax + 8], r13 */
    EMIT("\x4c\x8b\x74\x24\x18"); /* mov r14, [rsp + 24] */
    EMIT("\x48\x89\x44\x24\x18"); /* mov [rsp + 24], rax */
    /* The second store finds the field logged, on a collector that logs. */
    for (int i = 0; i < 2; i++) {
        load(code, R8, tag);
        EMIT("\x4c\x0b\x44\x24\x18"); /* or r8, [rsp + 24] */
        EMIT("\x4c\x89\xf6");         /* mov rsi, r14 */
        EMIT("\x4c\x89\xf2");         /* mov rdx, r14 */
        emit_store(code, any_thread);
    }
    emit_poll(code);
    EMIT("\x4d\x39\xe5"); /* cmp r13, r12 */
    aim(code, jump(code, IF_NOT_ZERO), loop);

    /* No other scope was opened since, so the test for that is left out. */
    EMIT("\x48\x8b\x04\x24");                     /* mov rax, [rsp] */
    EMIT("\x48\x89\x43\x20");                     /* mov [rbx + 32], rax */
    EMIT("\x48\x83\xc4\x20");                     /* add rsp, 32 */
    EMIT("\x41\x5f\x41\x5e\x41\x5d\x41\x5c\x5b"); /* pop them */
    EMIT("\xc3");                                 /* ret */
}

/* Polls until the flag is set. */
typedef void spin_function(struct gca_thread *thread, atomic_bool *flag);

static void emit_spin(struct code *code)
{
    EMIT("\x53\x41\x54\x50"); /* push rbx, r12 and a word that aligns the stack */
    EMIT("\x48\x89\xfb");     /* mov rbx, rdi */
    EMIT("\x49\x89\xf4");     /* mov r12, rsi */
    size_t loop = code->size;
    emit_poll(code);
    EMIT("\x41\x80\x3c\x24\x00"); /* cmp byte [r12], 0 */
    aim(code, jump(code, IF_ZERO), loop);
    EMIT("\x58\x41\x5c\x5b\xc3"); /* pop them, and ret */
}

static struct code open_code(void)
{
#ifndef __x86_64__
    print_message("this test emits x86-64 code, which this machine cannot run\n");
    skip();
#endif
    void *page = mmap(NULL, CODE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (page == MAP_FAILED) {
        print_message("the kernel refuses executable memory: %s\n", strerror(errno));
        skip();
    }
    return (struct code){page};
}

/* The code is emitted for one gca_thread, and run on another. */
static void build_list(struct fixture *f, size_t element_bytes, uint64_t tag)
{
    const struct gca_field next = {0, "next", NULL, tag ? GCA_TAGGED : 0};
    const struct gca_type *type =
        defined(f->heap, (struct gca_type_description){0, "node", sizeof(struct node), &next, 1,
                                                       element_bytes});
    struct code code = open_code();
    uint64_t count = 0;

    slow_allocations = slow_stores = 0;
    emit_append(&code, f->thread, type, tag);
    gca_detach(f->thread);
    assert_int_equal(gca_attach(f->heap, &f->thread), 0);
    f->root[0] = gca_allocate(f->thread, type);
    for (int part = 0; part < 2; part++) {
        gca_collect(f->thread, GCA_PARTIAL);
        struct node *tail = (struct node *)f->root[0];
        while (tail->next)
            tail = unbox(tail->next);
        ((append_function *)(void *)code.start)(f->thread, tail, NODES / 2);
        assert_int_equal(gca_verify(f->thread), 0);
    }
    gca_collect(f->thread, GCA_PARTIAL);
    for (const struct node *node = (struct node *)f->root[0]; (node = unbox(node->next)); count++) {
        assert_int_equal(node->number, count % (NODES / 2) + 1);
        assert_int_equal(gca_length_of(node), element_bytes ? node->number % 16 : 0);
        assert_int_equal((uintptr_t)node % (f->heap->features & GCA_ALIGN_16 ? 16 : 8), 0);
    }
    assert_int_equal(count, NODES);
    munmap(code.start, CODE_BYTES);
}

TEST(emitted_code_builds_a_list_on_every_collector)
{
    FOR_EACH_COLLECTOR(name) {
        for (int variant = 0; variant < 2; variant++) {
            FEATURED(.collector = *name, .limit_bytes = 4 * MIB,
                     .features = variant ? GCA_ALIGN_16 : 0,
                     .tagging = variant ? NAN_BOXING : (struct gca_tagging){0});

            if (thread)
                build_list(&f, variant ? 1 : 0, variant ? POINTER_TAG : 0);
        }
    }
}

TEST(emitted_code_mostly_takes_the_fast_paths)
{
    FEATURED(.collector = "default");

    build_list(&f, 1, 0);
    assert_in_range(slow_allocations, 1, NODES / 100);
    assert_in_range(slow_stores, 1, NODES / 100);
}

struct spinner {
    struct gca_heap *heap;
    spin_function *spin;
    atomic_bool attached, done;
};

static void *run_spinner(void *data)
{
    struct spinner *spinner = data;
    struct gca_thread *thread;
    int error = gca_attach(spinner->heap, &thread);

    spinner->attached = true;
    if (error)
        return NULL;
    spinner->spin(thread, &spinner->done);
    gca_detach(thread);
    return spinner;
}

TEST(an_emitted_poll_lets_another_thread_collect)
{
    struct code code = open_code();
    FIXTURE("default", 0);
    struct spinner spinner = {f.heap, (spin_function *)(void *)code.start};
    pthread_t id;
    void *result = NULL;

    emit_spin(&code);
    assert_int_equal(pthread_create(&id, NULL, run_spinner, &spinner), 0);
    while (!spinner.attached)
        sched_yield();
    gca_collect(thread, GCA_FULL);
    spinner.done = true;
    pthread_join(id, &result);
    assert_non_null(result);
    assert_int_equal(statistics_of(f.heap).collections, 1);
    munmap(code.start, CODE_BYTES);
}

RUN_HEAP_TESTS(T(emitted_code_mostly_takes_the_fast_paths),
               T(an_emitted_poll_lets_another_thread_collect),
               T(emitted_code_builds_a_list_on_every_collector))
