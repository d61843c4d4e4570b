// Stands in for the destructor of ggml's Metal device, which asserts at exit that no residency set is left.
// Preloaded, it aborts any process that has loaded ggml and leaves through exit(), and notes that in a file.
#define _GNU_SOURCE
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int is_ggml(struct dl_phdr_info *library, size_t size, void *unused) {
    (void) size;
    (void) unused;
    return strstr(library->dlpi_name, "libggml") != NULL;
}

__attribute__((destructor)) static void free_device(void) {
    if (dl_iterate_phdr(is_ggml, NULL)) {
        FILE *witness = fopen(getenv("WITNESS"), "a");
        if (witness != NULL) {
            fclose(witness);
        }
        fputs("GGML_ASSERT([rsets->data count] == 0) failed\n", stderr);
        abort();
    }
}
