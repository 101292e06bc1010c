/* The link to a child process that runs dgrf's Python package. It is private to the libraries.
 *
 * A call sends a name and some arrays. The child then writes and reads boxes of the caller's
 * array, and ends with a result or a message. dgrf/native/channel.py is the other end.
 */
#ifndef DGRF_LINK_H
#define DGRF_LINK_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "dgrf.h"

typedef struct {
    pid_t child; /* 0 while there is none */
    int socket;
    char message[2048];
} dgrf_link;

/* The type is 's' for text, or NumPy's letter: 'i' int, 'q' int64_t, 'f' float, 'd' double. */
typedef struct {
    char type;
    const void *items; /* NULL stands for an empty array */
    int64_t count;
} dgrf_argument;

typedef struct {
    const char *name;
    const dgrf_argument *arguments; /* up to one whose type is 0 */
    void *values;                   /* the array to fill, with x fastest */
    size_t value_bytes;
    int64_t size[3];
    void *result;
    size_t result_bytes; /* the room there */
} dgrf_call;

#define DGRF_ARGUMENTS(...) ((const dgrf_argument[]){__VA_ARGS__, {0, NULL, 0}})

dgrf_argument dgrf_link_text(const char *text);
/* Keep a message, formatted as by printf, and return `code`. */
int dgrf_link_fail(dgrf_link *link, int code, const char *format, ...);
int dgrf_link_start(dgrf_link *link);
int dgrf_link_call(dgrf_link *link, const dgrf_call *call);
void dgrf_link_stop(dgrf_link *link);

#endif
