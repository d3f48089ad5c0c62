/*
 * Runs a script in Lua 5.4, with Lua's collector following advice.
 *
 *     cc lua-host.c $(pkg-config --cflags --libs gcadvisor lua5.4) -o lua-host
 *     ./lua-host [--stock] SCRIPT
 *
 * Lua's automatic collection is stopped. An allocator may not call the collector, so ours sets a
 * hook, which collects before the next instruction. If the hook would come too late, as in a
 * coroutine or for one large request, the allocator fails once: Lua then collects and retries.
 */
#include <gcadvisor/advice.h>

#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* How much a script may allocate between the advice to collect and the hook. */
#define GRACE_BYTES ((size_t)256 * 1024)

struct host {
    lua_State *lua;
    struct gca_advisor *advisor;
    struct gca_usage usage;
    uint64_t budget_bytes; /* may be allocated before the next gca_ask */
    uint64_t due_at_bytes; /* used_bytes when a collection was advised; 0 if none is pending */
    uint64_t before_bytes, start_ns; /* of the collection under way */
    size_t refused_bytes;            /* the request that Lua is collecting for, or 0 */
};

static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void begin_collection(struct host *host)
{
    host->before_bytes = host->usage.used_bytes;
    host->start_ns = now_ns();
}

static void end_collection(struct host *host)
{
    host->due_at_bytes = host->budget_bytes = 0;
    host->refused_bytes = 0;
    gca_report_collection(host->advisor, &host->usage, host->before_bytes,
                          now_ns() - host->start_ns);
}

static void collect_in_hook(lua_State *lua, lua_Debug *where)
{
    void *context;

    (void)where;
    lua_getallocf(lua, &context);
    lua_sethook(lua, NULL, 0, 0);

    struct host *host = context;
    if (!host->due_at_bytes)
        return;
    begin_collection(host);
    /* Finalizers allocate too, and must not set off a collection inside this one. */
    host->budget_bytes = UINT64_MAX;
    lua_gc(lua, LUA_GCCOLLECT);
    end_collection(host);
}

static bool refuse_once(struct host *host, size_t bytes)
{
    begin_collection(host);
    host->refused_bytes = bytes;
    host->budget_bytes = 0;
    return false;
}

/* Returns whether the allocation may go ahead. */
static bool admit(struct host *host, size_t bytes)
{
    struct gca_advice advice = {.size = sizeof(advice)};
    bool retry = host->refused_bytes != 0;

    if (retry)
        end_collection(host);
    for (;;) {
        switch (gca_ask(host->advisor, &host->usage, bytes, &advice)) {
        case GCA_CONTINUE:
            host->budget_bytes = advice.budget_bytes;
            return true;
        case GCA_OUT_OF_MEMORY:
            return retry ? false : refuse_once(host, bytes);
        case GCA_COLLECT:
            if (!host->due_at_bytes)
                host->due_at_bytes = host->usage.used_bytes;
            if (retry || host->usage.used_bytes + bytes < host->due_at_bytes + GRACE_BYTES) {
                lua_sethook(host->lua, collect_in_hook, LUA_MASKCOUNT, 1);
                host->budget_bytes = GRACE_BYTES / 8;
                return true;
            }
            return refuse_once(host, bytes);
        case GCA_GROW:
            host->usage.capacity_bytes = advice.target_bytes;
            break;
        case GCA_RELEASE:
            malloc_trim(0);
            host->usage.heap_bytes = host->usage.used_bytes;
            break;
        case GCA_UPDATE:
            break;
        }
        gca_update(host->advisor, &host->usage);
    }
}

/* The size of a block, including malloc's header. */
static size_t footprint(void *block)
{
    return block ? malloc_usable_size(block) + sizeof(size_t) : 0;
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct host *host = context;
    struct gca_usage *usage = &host->usage;
    size_t old_footprint = footprint(block);
    /* For a new string, table or the like, Lua passes the type in `old_size`. Only those requests
     * are sure to be retried after a failure. */
    bool may_refuse = !block && old_size >= LUA_TSTRING;

    if (size == 0) {
        usage->used_bytes -= old_footprint;
        free(block);
        return NULL;
    }
    if (size < host->budget_bytes)
        host->budget_bytes -= size;
    else if (may_refuse && host->lua && !admit(host, size))
        return NULL;
    else if (!may_refuse)
        host->budget_bytes = 0;
    if (!(block = realloc(block, size)))
        return NULL;
    usage->used_bytes += footprint(block) - old_footprint;
    if (usage->heap_bytes < usage->used_bytes)
        usage->heap_bytes = usage->used_bytes;
    return block;
}

int main(int argc, char **argv)
{
    struct host host = {.usage.size = sizeof(host.usage)};
    struct gca_options options = {.size = sizeof(options), .collector = "lua"};
    bool stock = argc == 3 && strcmp(argv[1], "--stock") == 0;

    if (argc != 2 + stock) {
        fputs("usage: lua-host [--stock] SCRIPT\n", stderr);
        return 2;
    }
    options.name = argv[argc - 1];
    if (!stock && gca_register(&options, &host.advisor) < 0) {
        fprintf(stderr, "lua-host: %s\n", gca_error());
        return 2;
    }
    lua_State *lua = stock ? luaL_newstate() : lua_newstate(allocate, &host);
    if (!lua)
        return 1;
    luaL_openlibs(lua);
    if (!stock)
        lua_gc(lua, LUA_GCSTOP);
    host.lua = lua;
    int failed = luaL_dofile(lua, argv[argc - 1]);
    if (failed)
        fprintf(stderr, "lua-host: %s\n", lua_tostring(lua, -1));
    host.lua = NULL;
    lua_close(lua);
    gca_unregister(host.advisor);
    return failed;
}
