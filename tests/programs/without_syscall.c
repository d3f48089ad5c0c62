/* without_syscall NAME CMD...: runs CMD with one system call refused, as Docker's profile does. */
#include "commands.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        unsigned number;
    } calls[] = {{"io_uring_setup", SYS_io_uring_setup},
                 {"io_uring_enter", SYS_io_uring_enter},
                 {"bpf", SYS_bpf},
                 {"inotify_init1", SYS_inotify_init1}};
    size_t call = 0;

    require(argc > 2, "arguments");
    while (call < COUNT_OF(calls) - 1 && strcmp(calls[call].name, argv[1]) != 0)
        call++;
    require(strcmp(calls[call].name, argv[1]) == 0, "knowing the system call");

    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[call].number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                      &(struct sock_fprog){COUNT_OF(filter), filter}) == 0,
            "seccomp");
    execvp(argv[2], argv + 2);
    return 127;
}
