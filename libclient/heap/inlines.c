/* The inline functions of gcadvisor/heap.h, compiled once for languages that cannot read C. */
#define GCA_INLINE extern
#include <gcadvisor/heap.h>
