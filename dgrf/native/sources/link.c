#define _XOPEN_SOURCE 700

#include "link.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "command.h" /* DGRF_COMMAND, which `dgrf library` writes */

extern char **environ;

/* What the child can send. The numbers are those of channel.py. */
enum { DONE, FAILED, PUT, GET };
enum { ROWS_AT_ONCE = 512 }; /* within every system's IOV_MAX */

typedef struct {
    int64_t kind, code, bytes, start[3], count[3];
} frame;

static char *const command[] = {DGRF_COMMAND, NULL};

dgrf_argument dgrf_link_text(const char *text)
{
    return (dgrf_argument){'s', text, text ? (int64_t)strlen(text) : 0};
}

int dgrf_link_fail(dgrf_link *link, int code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(link->message, sizeof link->message, format, arguments);
    va_end(arguments);
    return code;
}

/* The caller's environment without LD_PRELOAD: its profiler or sanitizer is not for Python. */
static char **child_environment(void)
{
    size_t count = 0, kept = 0;
    while (environ && environ[count]) count++;
    char **variables = calloc(count + 1, sizeof *variables);
    for (size_t i = 0; variables && i < count; i++)
        if (strncmp(environ[i], "LD_PRELOAD=", strlen("LD_PRELOAD=")))
            variables[kept++] = environ[i];
    return variables;
}

/* Unlike fork, posix_spawn copies no memory, which a fast network may have pinned. */
static int spawn(pid_t *child, int socket)
{
    posix_spawn_file_actions_t actions;
    char **variables = child_environment();
    int error = variables ? posix_spawn_file_actions_init(&actions) : ENOMEM;
    if (!error) {
        error = posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
        if (!error) error = posix_spawn(child, command[0], &actions, NULL, command, variables);
        posix_spawn_file_actions_destroy(&actions);
    }
    free(variables);
    return error;
}

/* A socket must not take the number of a closed standard stream, or the solver would print to it.
 * Returns 0 on failure, and leaves the reason in errno. */
static int open_sockets(int ends[2])
{
    int first[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, first)) return 0;
    ends[0] = fcntl(first[0], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    ends[1] = ends[0] < 0 ? -1 : fcntl(first[1], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(first[0]);
    close(first[1]);
    if (ends[0] >= 0 && ends[1] < 0) close(ends[0]);
    return ends[1] >= 0;
}

int dgrf_link_start(dgrf_link *link)
{
    int ends[2];
    if (!open_sockets(ends))
        return dgrf_link_fail(link, DGRF_NO_PYTHON, "No socket is left: %s.", strerror(errno));
    int error = spawn(&link->child, ends[1]);
    close(ends[1]);
    link->socket = ends[0];
    if (!error) return DGRF_OK;
    close(ends[0]);
    link->child = 0;
    return dgrf_link_fail(link, DGRF_NO_PYTHON,
                          "Cannot start %s: %s. If dgrf has moved, run `dgrf library` and link "
                          "again.",
                          command[0], strerror(error));
}

/* The child ends as soon as it sees the socket shut. Returns its status, as waitpid gives it. */
static int reap(dgrf_link *link)
{
    int status = 0;
    shutdown(link->socket, SHUT_RDWR);
    close(link->socket);
    while (waitpid(link->child, &status, 0) < 0 && errno == EINTR) continue;
    link->child = 0;
    return status;
}

void dgrf_link_stop(dgrf_link *link)
{
    if (link->child) reap(link);
}

static int lost(dgrf_link *link)
{
    int status = reap(link);
    if (WIFSIGNALED(status))
        return dgrf_link_fail(link, DGRF_NO_PYTHON, "dgrf's Python process ended on signal %d%s.",
                              WTERMSIG(status),
                              WTERMSIG(status) == SIGKILL ? ", perhaps for want of memory" : "");
    return dgrf_link_fail(link, DGRF_NO_PYTHON,
                          "dgrf's Python process, %s, ended early; see its message on standard "
                          "error. If dgrf has moved, run `dgrf library` and link again.",
                          command[0]);
}

/* Send or receive all of some buffers. This and the next four functions return 0 on failure. */
static int transfer(int socket, int sending, struct iovec *buffers, size_t count)
{
    while (count) {
        struct msghdr message = {.msg_iov = buffers, .msg_iovlen = count};
        ssize_t moved = sending ? sendmsg(socket, &message, MSG_NOSIGNAL)
                                : recvmsg(socket, &message, MSG_WAITALL);
        if (moved < 0 && errno == EINTR) continue;
        if (moved <= 0) return 0;
        for (; count && (size_t)moved >= buffers->iov_len; buffers++, count--)
            moved -= (ssize_t)buffers->iov_len;
        if (count) {
            buffers->iov_base = (char *)buffers->iov_base + moved;
            buffers->iov_len -= (size_t)moved;
        }
    }
    return 1;
}

static int transfer_bytes(int socket, int sending, const void *bytes, size_t count)
{
    struct iovec buffer = {(void *)bytes, count};
    return !count || transfer(socket, sending, &buffer, 1);
}

/* Move a box straight between the socket and its rows in the caller's array. */
static int transfer_box(int socket, const frame *box, const dgrf_call *call)
{
    const int64_t *start = box->start, *count = box->count, *size = call->size;
    for (int axis = 0; axis < 3; axis++)
        if (start[axis] < 0 || count[axis] < 1 || count[axis] > size[axis] - start[axis]) return 0;

    struct iovec rows[ROWS_AT_ONCE];
    size_t held = 0;
    for (int64_t z = start[2]; z < start[2] + count[2]; z++) {
        for (int64_t y = start[1]; y < start[1] + count[1]; y++) {
            size_t first = (size_t)((z * size[1] + y) * size[0] + start[0]);
            rows[held].iov_base = (char *)call->values + first * call->value_bytes;
            rows[held].iov_len = (size_t)count[0] * call->value_bytes;
            if (++held < ROWS_AT_ONCE) continue;
            if (!transfer(socket, box->kind == GET, rows, held)) return 0;
            held = 0;
        }
    }
    return transfer(socket, box->kind == GET, rows, held);
}

static int send_argument(int socket, dgrf_argument argument)
{
    int64_t item = argument.type == 's' ? 1 : argument.type == 'i' || argument.type == 'f' ? 4 : 8;
    int64_t head[] = {argument.type, argument.items ? argument.count * item : 0};
    return transfer_bytes(socket, 1, head, sizeof head) &&
           transfer_bytes(socket, 1, argument.items, (size_t)head[1]);
}

static int send_call(int socket, const dgrf_call *call)
{
    if (!send_argument(socket, dgrf_link_text(call->name))) return 0;
    for (const dgrf_argument *next = call->arguments; next && next->type; next++)
        if (!send_argument(socket, *next)) return 0;
    return send_argument(socket, (dgrf_argument){0, NULL, 0});
}

int dgrf_link_call(dgrf_link *link, const dgrf_call *call)
{
    if (!link->child)
        return dgrf_link_fail(link, DGRF_NO_PYTHON, "dgrf's Python process has ended.");
    if (!send_call(link->socket, call)) return lost(link);

    frame next;
    for (;;) {
        if (!transfer_bytes(link->socket, 0, &next, sizeof next)) return lost(link);
        if (next.kind != PUT && next.kind != GET) break;
        if (!transfer_box(link->socket, &next, call)) return lost(link);
    }
    int failed = next.kind == FAILED;
    size_t bytes = (size_t)next.bytes;
    if (bytes > (failed ? sizeof link->message - 1 : call->result_bytes) ||
        !transfer_bytes(link->socket, 0, failed ? link->message : call->result, bytes))
        return lost(link);
    link->message[failed ? bytes : 0] = '\0';
    return (int)next.code;
}
