/* The inline functions of heap.h, compiled once for languages that cannot read C. */
#define GCA_INLINE extern
#include <gcadvisor/heap.h>
