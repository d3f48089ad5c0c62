/* Borrows under every limit at once: the loan is the lowest offer of any ledger. */
#include "advice/loan.h"

#include "policy/surplus.h"

#include <string.h>

/* A loan is renewed every RENEW_NS + borrowers·RENEW_PER_BORROWER_NS. The first term lets a
 * newcomer get its part soon. The second keeps reading the ledgers below a hundredth of the time.
 */
#define RENEW_NS (100 * MILLISECOND)
#define RENEW_PER_BORROWER_NS MILLISECOND

/* The files that serve as ledgers, which all releases of the library must agree on. The host's is
 * in the root cgroup and not in /proc, because each mount of /proc has its own locks. */
#define CGROUP_FILE "/memory.stat"
#define HOST_FILE "/cgroup.procs"

static uint64_t pool_under(uint64_t limit_bytes, struct gca_amount pool)
{
    return gca_amount_bytes(pool, limit_bytes, gca_surplus_default_pool(limit_bytes));
}

uint64_t gca_loan_pool(const struct gca_local_limits *local_limits, struct gca_amount pool)
{
    return pool_under(local_limits->last.limit_bytes, pool);
}

static int open_ledger(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                       size_t index)
{
    const struct gca_cgroup *cgroup = &local_limits->cgroup;
    size_t length = local_limits->levels[index].path_length;
    char path[GCA_CGROUP_PATH_MAX + sizeof(HOST_FILE)];

    loan->path_lengths[index] = length;
    if (!length && !local_limits->located)
        return gca_ledger_open(&loan->ledgers[index], "/proc/meminfo");
    stpcpy(mempcpy(path, cgroup->directory, length ? length : cgroup->mount_length),
           length ? CGROUP_FILE : HOST_FILE);
    return gca_ledger_open(&loan->ledgers[index], path);
}

/* Opens any ledger that is closed or out of date. Returns false if a write failed. */
static bool write_entries(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                          uint64_t held_bytes)
{
    bool complete = true;

    loan->recorded_bytes = held_bytes;
    for (size_t i = 0; i < GCA_LOCAL_LEVELS_MAX; i++) {
        struct gca_ledger *ledger = &loan->ledgers[i];
        bool needed = i < local_limits->level_count && (loan->wanted_bytes || held_bytes);

        if (!needed || loan->moves != local_limits->moves ||
            loan->path_lengths[i] != local_limits->levels[i].path_length)
            gca_ledger_close(ledger);
        if (needed && gca_ledger_write(ledger, loan->wanted_bytes, held_bytes) < 0)
            complete &= open_ledger(loan, local_limits, i) == 0 &&
                        gca_ledger_write(ledger, loan->wanted_bytes, held_bytes) == 0;
    }
    loan->moves = local_limits->moves;
    return complete;
}

static uint64_t lowest_offer(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                             const struct gca_loan_request *request, uint64_t now_ns)
{
    uint64_t offer = loan->wanted_bytes, borrowers = 0;

    for (size_t i = 0; i < local_limits->level_count && offer; i++) {
        struct gca_tally others = {0};

        if (gca_ledger_tally(&loan->ledgers[i], &others) < 0 && !request->ledger_optional)
            offer = 0;
        offer =
            min_u64(offer, gca_tally_offer(&others, pool_under(local_limits->levels[i].limit_bytes,
                                                               request->pool)));
        borrowers += others.borrowers;
    }
    loan->due_ns = now_ns + RENEW_NS + borrowers * RENEW_PER_BORROWER_NS;
    return offer;
}

void gca_loan_renew(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                    const struct gca_loan_request *request, uint64_t now_ns)
{
    uint64_t pool = gca_loan_pool(local_limits, request->pool);
    uint64_t wanted = min_u64(request->wanted_bytes, pool);
    uint64_t owed = min_u64(request->held_bytes, loan->recorded_bytes);

    if (wanted <= loan->wanted_bytes && pool == loan->pool_bytes && now_ns < loan->due_ns)
        return;
    loan->wanted_bytes = wanted;
    loan->pool_bytes = pool;

    uint64_t before = loan->recorded_bytes;
    bool written = write_entries(loan, local_limits, before) || request->ledger_optional;
    uint64_t offer = lowest_offer(loan, local_limits, request, now_ns);

    loan->granted_bytes = written ? offer : 0;
    /* Two processes may take the same free part at once. So each writes its entry first and then
     * reads the ledgers again. At least one of them sees the other's entry, and takes less. */
    if (loan->granted_bytes > before) {
        write_entries(loan, local_limits, loan->granted_bytes);
        loan->granted_bytes =
            min_u64(loan->granted_bytes, lowest_offer(loan, local_limits, request, now_ns));
    }
    if (max_u64(loan->granted_bytes, owed) != loan->recorded_bytes)
        write_entries(loan, local_limits, max_u64(loan->granted_bytes, owed));
}

void gca_loan_inherit(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                      uint64_t held_bytes)
{
    uint64_t owed = min_u64(held_bytes, loan->recorded_bytes);

    gca_loan_close(loan);
    write_entries(loan, local_limits, owed);
}

void gca_loan_close(struct gca_loan *loan)
{
    for (size_t i = 0; i < GCA_LOCAL_LEVELS_MAX; i++)
        gca_ledger_close(&loan->ledgers[i]);
    *loan = (struct gca_loan){0};
}
