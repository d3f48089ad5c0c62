/* The part of an advisor's work that needs system calls: the daemon, the survey, the log file. */
#include "advice/advisor.h"

#include "system/error.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* A daemon this silent is stopped or hung, and its last advice may be far too tight. */
#define SILENCE_NS (4 * SECOND)

/* The least time between surveys that no page fault has called for. */
#define MEASURE_ALONE_NS (20 * MILLISECOND)
#define MEASURE_JOINED_NS (100 * MILLISECOND)

#define NOTIFY_GAP_NS (5 * MILLISECOND)

static void log_line(struct gca_advisor *advisor, const char *prefix, const char *text)
{
    char line[GCA_DECISION_TEXT_MAX + 2 * GCA_NAME_MAX + 64];
    uint64_t now_ms = clock_ns(CLOCK_REALTIME) / MILLISECOND;

    if (!advisor->log_path)
        return;
    /* Opened each time, so that the file can be rotated and the program never sees it open. */
    int fd = open(advisor->log_path,
                  O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0666);
    if (fd < 0 && !gca_is_shortage(-errno) && !advisor->told_log) {
        advisor->told_log = true;
        gca_tell("GCADVISOR_LOG: cannot write to '%.256s': %s", advisor->log_path,
                 strerrordesc_np(errno));
    }
    if (fd < 0)
        return;
    int length = snprintf(line, sizeof(line), "%llu.%03u %s[%d]: %s%s\n",
                          (unsigned long long)(now_ms / 1000), (unsigned)(now_ms % 1000),
                          advisor->link.registration.name, (int)getpid(), prefix, text);
    if (write(fd, line, least((uint64_t)length, sizeof(line) - 1)) < 0) {
        /* A full disk is no reason to disturb the program. */
    }
    close(fd);
}

void gca_advisor_write_log(struct gca_advisor *advisor)
{
    char text[GCA_DECISION_TEXT_MAX];

    advisor->logged = most(advisor->logged, minus(advisor->statistics.decisions, GCA_LOG_SLOTS));
    while (advisor->log_path && advisor->logged < advisor->statistics.decisions) {
        gca_decision_format(&advisor->recent[++advisor->logged % GCA_LOG_SLOTS], text);
        log_line(advisor, "", text);
    }
}

static void forget_daemon(struct gca_advisor *advisor)
{
    advisor->published = (struct gca_published_advice){0};
    advisor->published_sequence = 0;
    advisor->beat_ns = 0;
    advisor->measurement_due_ns = 0;
}

static void leave_parent(struct gca_advisor *advisor)
{
    gca_link_disown(&advisor->link);
    gca_wakeup_close(&advisor->wakeup);
    gca_pressure_close(&advisor->pressure);
    gca_pressure_open(&advisor->pressure);
    forget_daemon(advisor);
    /* A child that was made without fork's handlers must not write to its parent's entries. */
    gca_loan_inherit(&advisor->loan, &advisor->local_limits,
                     gca_surplus_held(&advisor->scheduler.surplus, &advisor->sizes));
    advisor->inherited = false;
}

static void tend_link(struct gca_advisor *advisor, uint64_t now_ns)
{
    struct gca_link *link = &advisor->link;
    bool had_page = link->page != NULL;

    switch (gca_link_tend(link, now_ns)) {
    case GCA_LINK_UNCHANGED:
        break;
    case GCA_LINK_CONNECTED:
        gca_wakeup_watch(&advisor->wakeup, link->socket.number, POLLIN);
        break;
    case GCA_LINK_JOINED:
        for (size_t slot = 0; slot < GCA_LOG_SLOTS; slot++)
            gca_slot_write(link->page->log[slot], &advisor->recent[slot],
                           sizeof(advisor->recent[slot]));
        /* The daemon gives no share until it has seen the heap's sizes. */
        gca_advisor_publish(advisor);
        gca_link_notify(link);
        log_line(advisor, "joined the daemon at ", link->address.sun_path);
        break;
    case GCA_LINK_REFUSED:
        log_line(advisor, "the daemon refused this heap: ", link->refusal);
        forget_daemon(advisor);
        break;
    case GCA_LINK_LOST:
        if (had_page)
            log_line(advisor, "lost the daemon; ", "measuring memory alone");
        forget_daemon(advisor);
        break;
    }
    gca_advisor_heed_daemon(advisor, now_ns);
    if (minus(now_ns, advisor->beat_ns) > SILENCE_NS)
        advisor->beat_ns = 0;
}

static void heed_pressure(struct gca_advisor *advisor, uint64_t now_ns)
{
    if (!gca_pressure_take(&advisor->pressure) || now_ns < advisor->pressure_deaf_ns)
        return;
    gca_scheduler_order(&advisor->scheduler, GCA_REASON_PRESSURE, true);
    advisor->pressure_deaf_ns =
        plus(now_ns, most(SECOND, scaled(advisor->scheduler.rates.last_pause_ns, 10)));
}

/* A process that took no page fault has not grown, and that is far cheaper to find out. */
static void measure_if_due(struct gca_advisor *advisor, uint64_t now_ns)
{
    struct rusage usage = {0};
    bool joined = gca_advisor_is_joined(advisor);

    getrusage(RUSAGE_SELF, &usage);
    uint64_t faults = (uint64_t)usage.ru_minflt + (uint64_t)usage.ru_majflt;
    if (faults && faults == advisor->faults && now_ns < advisor->measurement_due_ns &&
        advisor->sizes.heap_bytes == advisor->reported.heap_bytes)
        return;
    advisor->faults = faults;
    /* The daemon already allows for neighbours, and knows which of them are heaps. */
    advisor->finding = gca_local_limits_measure(
        &advisor->local_limits, &advisor->sizes,
        joined ? UNLIMITED : advisor->scheduler.after.occupied_bytes, now_ns);
    gca_surplus_note_use(&advisor->scheduler.surplus, advisor->sizes.used_bytes);
    gca_surplus_note_outside(&advisor->scheduler.surplus, advisor->finding.outside_bytes,
                             advisor->finding.neighbour_bytes, advisor->finding.available_bytes);
    if (!advisor->first_share_bytes)
        advisor->first_share_bytes = advisor->finding.share_bytes;
    advisor->measurement_due_ns = now_ns + most(advisor->finding.look_again_ns,
                                                joined ? MEASURE_JOINED_NS : MEASURE_ALONE_NS);
}

static void borrow(struct gca_advisor *advisor, uint64_t now_ns)
{
    const struct gca_scheduler *scheduler = &advisor->scheduler;
    uint64_t wanted = gca_scheduler_wanted_loan(scheduler, &advisor->sizes);
    uint64_t lending =
        gca_advisor_is_joined(advisor) ? advisor->published.lending : GCA_LENDING_NONE;
    struct gca_loan_request request = {
        .wanted_bytes = least(wanted, gca_advisor_credit(advisor)),
        .held_bytes = gca_surplus_held(&scheduler->surplus, &advisor->sizes),
        .pool = advisor->chosen_surplus,
        .vouched = lending || advisor->chosen_surplus.kind,
    };

    if (!request.pool.kind && lending == GCA_LENDING_CONFIGURED)
        request.pool = (struct gca_amount){GCA_AMOUNT_BYTES, UNLIMITED};
    advisor->sought_loan_bytes = wanted;
    gca_loan_renew(&advisor->loan, &advisor->local_limits, &request, now_ns);
    gca_advisor_regrant(advisor);

    /* A program that is too short to want more than the first loan has lost nothing. */
    if (wanted > SURPLUS_FIRST_LOAN && gca_advisor_is_blind(advisor) && !advisor->told_hidden) {
        advisor->told_hidden = true;
        gca_tell("its memory limit may be hidden, so it holds no more than on stock libgc; give it "
                 "the socket of a daemon that sees the limit, or GCADVISOR_SURPLUS");
    }
}

/* The daemon reads the page once a second anyway. It is told sooner only when that matters. */
static void notify_if_due(struct gca_advisor *advisor, uint64_t now_ns)
{
    const struct gca_scheduler *scheduler = &advisor->scheduler;
    uint64_t floor = scheduler->after.occupied_bytes,
             offered = advisor->published.grant.share_bytes;
    uint64_t moved =
        most(floor, advisor->notified_floor_bytes) - least(floor, advisor->notified_floor_bytes);
    uint64_t held = advisor->sizes.heap_bytes, held_before = advisor->notified_heap_bytes;
    bool cramped = offered < scheduler->plan.wanted_bytes &&
                   (moved > minus(offered, floor) / NOTIFY_LIVE_DIVISOR ||
                    held > held_before + held_before / NOTIFY_HEAP_DIVISOR);
    bool gave_back =
        held < held_before - held_before / NOTIFY_HEAP_DIVISOR && scheduler->grant.tight;
    bool relocated = advisor->local_limits.moves != advisor->notified_moves;
    bool log_filling = minus(advisor->statistics.decisions, advisor->published.decisions_read) >=
                       GCA_LOG_SLOTS / 2;

    if (!gca_advisor_is_joined(advisor) || !(cramped || gave_back || relocated || log_filling) ||
        now_ns < advisor->notified_ns + NOTIFY_GAP_NS)
        return;
    gca_link_notify(&advisor->link);
    advisor->notified_ns = now_ns;
    advisor->notified_floor_bytes = floor;
    advisor->notified_heap_bytes = held;
    advisor->notified_moves = advisor->local_limits.moves;
}

static void set_alarm(struct gca_advisor *advisor, uint64_t now_ns)
{
    uint64_t alarm_ns = gca_scheduler_idle_deadline(&advisor->scheduler, &advisor->sizes, now_ns);

    /* A deadline that has passed was not met: the runtime may be unable to collect just now. */
    if (alarm_ns <= now_ns)
        alarm_ns = now_ns + SECOND;
    if (!gca_advisor_is_joined(advisor))
        alarm_ns = least(alarm_ns, advisor->update_due_ns);
    /* The scheduler's clock is a coarse one, and may be a tick behind the timer's. */
    gca_wakeup_set_timer(&advisor->wakeup, alarm_ns == UNLIMITED
                                               ? UNLIMITED
                                               : minus(alarm_ns, now_ns) + 10 * MILLISECOND);
}

void gca_advisor_refresh(struct gca_advisor *advisor, uint64_t now_ns)
{
    if (advisor->inherited)
        leave_parent(advisor);
    gca_advisor_write_log(advisor);
    gca_wakeup_drain(&advisor->wakeup);
    tend_link(advisor, now_ns);
    heed_pressure(advisor, now_ns);
    measure_if_due(advisor, now_ns);
    gca_advisor_regrant(advisor);
    if (advisor->scheduler.surplus.bounded)
        borrow(advisor, now_ns);
    gca_advisor_publish(advisor);
    gca_link_report(&advisor->link, &advisor->statistics,
                    &advisor->recent[advisor->statistics.decisions % GCA_LOG_SLOTS]);
    notify_if_due(advisor, now_ns);

    advisor->update_due_ns =
        least(advisor->measurement_due_ns, advisor->link.page ? UNLIMITED : advisor->link.look_ns);
    advisor->reported = advisor->sizes;
    advisor->traffic_bytes = 0;
    advisor->updated = true;
    set_alarm(advisor, now_ns);
}

void gca_advisor_watch_sources(struct gca_advisor *advisor, uint64_t now_ns)
{
    uint32_t events;
    int pressure = gca_pressure_waitable(&advisor->pressure, &events);

    gca_wakeup_watch(&advisor->wakeup, pressure, events);
    gca_wakeup_watch(&advisor->wakeup, gca_checked_fd_get(&advisor->link.socket), POLLIN);
    set_alarm(advisor, now_ns);
}
