/* only_syscalls NUMBER[=ERRNO],... CMD...: runs CMD, and ends it with SIGSYS at any system call
 * that is not listed, as systemd's SystemCallFilter= does. A call listed with an ERRNO fails with
 * it. */
#include "commands.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    static struct sock_filter filter[BPF_MAXINSNS] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short length = 1;

    require(argc > 2, "arguments");
    for (char *next = argv[1]; *next; next += *next == ',') {
        unsigned number = (unsigned)strtoul(next, &next, 10), action = SECCOMP_RET_ALLOW;

        if (*next == '=')
            action = SECCOMP_RET_ERRNO | (unsigned)strtoul(next + 1, &next, 10);
        require((*next == ',' || !*next) && length + 3 <= BPF_MAXINSNS, "reading the list");
        filter[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1);
        filter[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, action);
    }
    filter[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);

    require(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0, "turning core dumps off");
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, filter}) ==
                    0,
            "seccomp");
    execvp(argv[2], argv + 2);
    return 127;
}
