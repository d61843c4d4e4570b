// Stands in for a resolver that does not know this machine's name, which takes a Mac five seconds to say.
// Preloaded, it notes each question about that name in a file.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int look_up(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
    char own[256] = "";
    gethostname(own, sizeof own - 1);
    if (name == NULL || strcmp(name, own) != 0 || strcmp(own, "localhost") == 0) {
        return ((look_up *) dlsym(RTLD_NEXT, "getaddrinfo"))(name, service, hints, found);
    }
    FILE *witness = fopen(getenv("WITNESS"), "a");
    if (witness != NULL) {
        fclose(witness);
    }
    sleep(5);
    return EAI_NONAME;
}
