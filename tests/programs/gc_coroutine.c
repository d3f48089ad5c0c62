/* Linked into one variant only, since the adapter treats a program with coroutines differently. */
#include "gc_program.h"

#include <sys/mman.h>
#include <ucontext.h>

static long coroutine_mib;

static void run_coroutine(void)
{
    churn(coroutine_mib);
}

/* As Nix does: safe for as long as its large initial heap keeps libgc from collecting. */
long habit_coroutine(long mib)
{
    static ucontext_t caller, callee;

    getcontext(&callee);
    callee.uc_stack.ss_size = MIB;
    callee.uc_stack.ss_sp =
        mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    callee.uc_link = &caller;
    coroutine_mib = mib;
    makecontext(&callee, run_coroutine, 0);
    return swapcontext(&caller, &callee) == 0 ? mib : -1;
}
