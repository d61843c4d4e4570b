// Mesa 22's software Vulkan driver frees its record of a destroyed buffer while a shader slot still points at it, and
// later counts that reference down, which corrupts the heap. Preloaded, this leaves the driver's small blocks unfreed.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
#include <string.h>

extern void __libc_free(void *block);

void free(void *block) {
    struct dl_find_object caller;
    if (block != NULL && malloc_usable_size(block) >= 256 && malloc_usable_size(block) <= 1024
            && _dl_find_object(__builtin_return_address(0), &caller) == 0
            && strstr(caller.dlfo_link_map->l_name, "libvulkan_lvp") != NULL) {
        return;
    }
    __libc_free(block);
}
