/* The setting that later releases of libgc 8.2 add, for testing the replacement on an earlier one.
 */
typedef void corrector(void **pointer, void *thread);

void GC_set_sp_corrector(corrector *function);
corrector *GC_get_sp_corrector(void);

static corrector *current;

void GC_set_sp_corrector(corrector *function)
{
    current = function;
}

corrector *GC_get_sp_corrector(void)
{
    return current;
}
