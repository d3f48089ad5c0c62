/* Any bytes are either a trace that can be replayed, or refused with a cause; likewise a profile.
 */
#include "fuzz.h"

#include "ctl/tune/replay.h"

static void read_as_trace(void *bytes, size_t size)
{
    static const struct replay_order orders[] = {
        {"appel", .limit_bytes = MIB},
        {"regions:counted", .limit_bytes = MIB},
        {"sticky,precise", .limit_bytes = MIB},
        {"connectivity", AS_DECLARED, true, MIB},
        {"connectivity", SITE_DYNAMIC, false, MIB},
    };
    static struct gca_profile profile;
    FILE *file = fmemopen(bytes, size, "r");
    struct census census;

    census_take(&census, file, NULL);
    HOLDS(!strpbrk(census.trace->fault, "\n\033"));
    if (!census.trace->fault[0]) {
        census_select(&census, &PAPERS_SELECTION, &profile);
        rewind(file);
        HOLDS(replay(&census, file, &orders[size % COUNT_OF(orders)], NULL).outcome != UNREADABLE);
    }
    census_free(&census);
    fclose(file);
}

/* The input is tried as it is, and as a block with the right checksum. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct gca_profile profile;
    struct {
        char magic[GCA_TRACE_MAGIC_BYTES];
        uint32_t version, length;
        uint64_t checksum;
    } header = {GCA_TRACE_MAGIC, GCA_TRACE_VERSION, (uint32_t)size,
                gca_evacuator_checksum(0, data, size)};
    char *bytes = size ? malloc(sizeof(header) + size) : NULL;

    if (!bytes)
        return 0;
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 0);
    memcpy(mempcpy(bytes, &header, sizeof(header)), data, size);
    read_as_trace(bytes, sizeof(header) + size);
    read_as_trace(bytes + sizeof(header), size);
    gca_profile_parse(&profile, bytes + sizeof(header), size);
    HOLDS(profile.site_count <= GCA_PROFILE_REGIONS_MAX);
    free(bytes);
    return 0;
}
