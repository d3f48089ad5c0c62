/* The inline functions of gcadvisor/heap.h, compiled once for languages that cannot read C. */
#define GCA_INLINE extern
#include <gcadvisor/heap.h>

/* Programs and their JIT compilers build these in. docs/reference/heap.md lists them. */
#define FIXED(type, member, offset, bytes)                                                         \
    _Static_assert(offsetof(struct type, member) == (offset) &&                                    \
                       sizeof(__typeof__(((struct type *)0)->member)) == (bytes),                  \
                   "released programs rely on the place of " #type "." #member)

FIXED(gca_thread, base, 0, 8);
FIXED(gca_thread, bytes, 8, 8);
FIXED(gca_thread, source_order, 16, 8);
FIXED(gca_thread, target_order, 24, 8);
FIXED(gca_thread, scope, 32, 8);
FIXED(gca_thread, shift, 40, 4);
FIXED(gca_thread, stop, 44, 4);
FIXED(gca_thread, address_mask, 48, 8);
FIXED(gca_thread, logged, 56, 8);
FIXED(gca_type, header, 0, 8);
FIXED(gca_type, bytes, 8, 4);
FIXED(gca_type, element_bytes, 12, 4);
FIXED(gca_type, buffer_offset, 16, 8);
FIXED(gca_buffer, cursor, 0, 8);
FIXED(gca_buffer, limit, 8, 8);
FIXED(gca_scope, outer, 0, 8);
FIXED(gca_scope, handles, 8, 8);
FIXED(gca_scope, count, 16, 8);
_Static_assert(sizeof(struct gca_scope) == 24, "programs allocate their own scopes");
