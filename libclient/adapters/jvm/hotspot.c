/* Searches the table gHotSpotVMStructs, and the flags and counters that it leads to. */
#include "adapters/jvm/hotspot.h"

#include <dlfcn.h>
#include <string.h>

/* JVMFlag::_flags holds the origin of the value, and remembers an option that was then adjusted. */
#define ORIGIN_MASK 0xFU
#define ORIGIN_DEFAULT 0U
#define ORIGIN_ERGONOMIC 5U
#define WAS_ON_COMMAND_LINE (1U << 17)

/* JVMFlag::_type. The integer types after these are as wide as a pointer. */
enum flag_type {
    TYPE_BOOL,
    TYPE_INT,
    TYPE_UINT
};

/* An exported array of records, which ends with a record that has no name. */
struct table {
    char *records;
    uint64_t stride, name_at;
};

static struct table fields;
static uint64_t field_name_at, field_is_static_at, field_offset_at, field_address_at;
static struct {
    char *first;
    size_t count, stride;
    ptrdiff_t name_at, address_at, origin_at, type_at;
} flags;

#define AT(type, record, offset) (*(type *)(void *)((char *)(record) + (offset)))

static bool read_export(void *library, const char *name, void *value, size_t size)
{
    const void *symbol = dlsym(library, name);

    if (symbol)
        memcpy(value, symbol, size);
    return symbol;
}

#define READ_EXPORT(library, name, value) read_export(library, name, &(value), sizeof(value))

/* The next record with this name, starting at `record`. */
static char *find_record(const struct table *table, char *record, const char *name)
{
    for (; AT(char *, record, table->name_at); record += table->stride)
        if (strcmp(AT(char *, record, table->name_at), name) == 0)
            return record;
    return NULL;
}

static size_t size_of_type(void *library, const char *name)
{
    struct table types;
    uint64_t size_at;

    if (!READ_EXPORT(library, "gHotSpotVMTypes", types.records) ||
        !READ_EXPORT(library, "gHotSpotVMTypeEntryArrayStride", types.stride) ||
        !READ_EXPORT(library, "gHotSpotVMTypeEntryTypeNameOffset", types.name_at) ||
        !READ_EXPORT(library, "gHotSpotVMTypeEntrySizeOffset", size_at))
        return 0;
    char *record = find_record(&types, types.records, name);
    return record ? (size_t)AT(uint64_t, record, size_at) : 0;
}

void *hotspot_field(void *object, const char *type, const char *name)
{
    for (char *record = fields.records; (record = find_record(&fields, record, type));
         record += fields.stride) {
        if (strcmp(AT(char *, record, field_name_at), name) != 0)
            continue;
        if (AT(int32_t, record, field_is_static_at))
            return AT(void *, record, field_address_at);
        return object ? (char *)object + AT(uint64_t, record, field_offset_at) : NULL;
    }
    return NULL;
}

void *hotspot_pointer(void *object, const char *type, const char *name)
{
    void **field = hotspot_field(object, type, name);

    return field ? *field : NULL;
}

void *hotspot_heap(void)
{
    return hotspot_pointer(NULL, "Universe", "_collectedHeap");
}

static bool find_offset(void *object, const char *type, const char *name, ptrdiff_t *offset)
{
    char *field = hotspot_field(object, type, name);

    if (field)
        *offset = field - (char *)object;
    return field;
}

static void find_flags(void *library)
{
    const size_t *count = hotspot_field(NULL, "JVMFlag", "numFlags");

    flags.first = hotspot_pointer(NULL, "JVMFlag", "flags");
    flags.stride = size_of_type(library, "JVMFlag");
    if (count && flags.stride && find_offset(flags.first, "JVMFlag", "_name", &flags.name_at) &&
        find_offset(flags.first, "JVMFlag", "_addr", &flags.address_at) &&
        find_offset(flags.first, "JVMFlag", "_flags", &flags.origin_at) &&
        find_offset(flags.first, "JVMFlag", "_type", &flags.type_at))
        flags.count = *count;
}

int hotspot_open(const void *inside)
{
    Dl_info info;
    void *library = dladdr(inside, &info) ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;

    if (!library || !READ_EXPORT(library, "gHotSpotVMStructs", fields.records) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryArrayStride", fields.stride) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryTypeNameOffset", fields.name_at) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryFieldNameOffset", field_name_at) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryIsStaticOffset", field_is_static_at) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryOffsetOffset", field_offset_at) ||
        !READ_EXPORT(library, "gHotSpotVMStructEntryAddressOffset", field_address_at))
        return 0;
    find_flags(library);

    const int *version = hotspot_field(NULL, "Abstract_VM_Version", "_vm_major_version");
    return version ? *version : 0;
}

const void *hotspot_counter(const char *name)
{
    char *prologue = hotspot_pointer(NULL, "PerfMemory", "_prologue");
    const int32_t *first = hotspot_field(prologue, "PerfDataPrologue", "entry_offset");
    const int32_t *count = hotspot_field(prologue, "PerfDataPrologue", "num_entries");
    ptrdiff_t length_at, name_at, data_at;

    if (!first || !count || !find_offset(prologue, "PerfDataEntry", "entry_length", &length_at) ||
        !find_offset(prologue, "PerfDataEntry", "name_offset", &name_at) ||
        !find_offset(prologue, "PerfDataEntry", "data_offset", &data_at))
        return NULL;
    char *entry = prologue + *first;
    for (int32_t i = 0; i < *count; i++, entry += AT(int32_t, entry, length_at))
        if (strcmp(entry + AT(int32_t, entry, name_at), name) == 0)
            return entry + AT(int32_t, entry, data_at);
    return NULL;
}

struct hotspot_flag *hotspot_flag(const char *name)
{
    for (size_t i = 0; i < flags.count; i++) {
        char *flag = flags.first + i * flags.stride;

        if (AT(char *, flag, flags.name_at) && strcmp(AT(char *, flag, flags.name_at), name) == 0)
            return (struct hotspot_flag *)flag;
    }
    return NULL;
}

static void *value_of(const struct hotspot_flag *flag)
{
    return *(void *const *)(const void *)((const char *)flag + flags.address_at);
}

static uint32_t word_of(const struct hotspot_flag *flag, ptrdiff_t offset)
{
    return *(const uint32_t *)(const void *)((const char *)flag + offset);
}

uint64_t hotspot_get(const struct hotspot_flag *flag)
{
    if (!flag)
        return 0;
    switch (word_of(flag, flags.type_at)) {
    case TYPE_BOOL:
        return *(bool *)value_of(flag);
    case TYPE_INT:
    case TYPE_UINT:
        return *(uint32_t *)value_of(flag);
    default:
        return hotspot_load(value_of(flag));
    }
}

uint64_t hotspot_exchange(struct hotspot_flag *flag, uint64_t value)
{
    if (!flag)
        return 0;
    switch (word_of(flag, flags.type_at)) {
    case TYPE_BOOL:
        return __atomic_exchange_n((bool *)value_of(flag), value != 0, __ATOMIC_RELAXED);
    case TYPE_INT:
    case TYPE_UINT:
        return __atomic_exchange_n((uint32_t *)value_of(flag), (uint32_t)value, __ATOMIC_RELAXED);
    default:
        return __atomic_exchange_n((size_t *)value_of(flag), (size_t)value, __ATOMIC_RELAXED);
    }
}

bool hotspot_is_by_hand(const struct hotspot_flag *flag)
{
    uint32_t bits = flag ? word_of(flag, flags.origin_at) : ORIGIN_DEFAULT;
    uint32_t origin = bits & ORIGIN_MASK;

    return (bits & WAS_ON_COMMAND_LINE) || (origin != ORIGIN_DEFAULT && origin != ORIGIN_ERGONOMIC);
}

void hotspot_adopt(struct hotspot_flag *flag)
{
    if (flag)
        AT(uint32_t, flag, flags.origin_at) =
            (word_of(flag, flags.origin_at) & ~(ORIGIN_MASK | WAS_ON_COMMAND_LINE)) |
            ORIGIN_ERGONOMIC;
}

void hotspot_set(struct hotspot_flag *flag, uint64_t value)
{
    if (hotspot_is_by_hand(flag))
        return;
    hotspot_exchange(flag, value);
    hotspot_adopt(flag);
}
