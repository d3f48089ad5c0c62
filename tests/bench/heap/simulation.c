/*
 * Traffic on a road network, by discrete events. Its types point one way only, and each has a
 * lifetime of its own: junctions for ever, vehicles a few trips, legs one trip, events a moment.
 */
#include "runtime.h"

#define JUNCTIONS 60000
#define VEHICLES 60000
#define EVENTS 3000000
#define ROADS 4
#define SLOTS 256
#define LEGS_MAX 24

struct place {
    int64_t x, y;
};
TYPE(place, .tag = 0);

struct junction {
    struct place *place;
    uint64_t passages;
    uint32_t roads[ROADS];
};
TYPE(junction, FIELDS(FIELD(junction, place, "place")));

struct network {
    size_t count;
    struct junction *junctions[];
};
TYPE(network, POINTERS("junction"));

struct leg {
    struct leg *next;
    struct junction *to;
};
TYPE(leg, FIELDS(FIELD(leg, next, "leg"), FIELD(leg, to, "junction")));

struct vehicle {
    struct leg *route;
    struct place *place;
    uint64_t distance, trips_left;
};
TYPE(vehicle, FIELDS(FIELD(vehicle, route, "leg"), FIELD(vehicle, place, "place")));

struct event {
    struct event *next;
    struct vehicle *vehicle;
};
TYPE(event, FIELDS(FIELD(event, next, "event"), FIELD(event, vehicle, "vehicle")));

static struct network *network;
static struct event *calendar[SLOTS];
static uint64_t random_state = 1;

static struct place *make_place(struct gca_thread *thread, int64_t x, int64_t y)
{
    struct place *place = NEW(place);

    *place = (struct place){x, y};
    return place;
}

static struct place *difference(struct gca_thread *thread, const struct place *a,
                                const struct place *b)
{
    return make_place(thread, a->x - b->x, a->y - b->y);
}

static void build_network(struct gca_thread *thread, size_t count)
{
    network = NEW_ARRAY(network, count);
    network->count = count;
    for (size_t i = 0; i < count; i++) {
        STORE(network, junctions[i], NEW(junction));
        STORE(network->junctions[i], place, make_place(thread, (int64_t)i % 256, (int64_t)i / 256));
        for (size_t road = 0; road < ROADS; road++)
            network->junctions[i]->roads[road] =
                (uint32_t)((i + 1 + random_below(&random_state, 16)) % count);
    }
}

static struct leg *plan_route(struct gca_thread *thread)
{
    struct leg *route = NULL;
    HANDLES(route);
    size_t at = random_below(&random_state, network->count);

    for (uint64_t legs = 4 + random_below(&random_state, LEGS_MAX); legs--;) {
        struct leg *leg = NEW(leg);

        STORE(leg, next, route);
        STORE(leg, to, network->junctions[at]);
        at = leg->to->roads[random_below(&random_state, ROADS)];
        route = leg;
    }
    return route;
}

static struct vehicle *make_vehicle(struct gca_thread *thread)
{
    struct vehicle *vehicle = NEW(vehicle);
    HANDLES(vehicle);

    vehicle->trips_left = random_below(&random_state, 8);
    STORE(vehicle, route, plan_route(thread));
    STORE(vehicle, place, vehicle->route->to->place);
    return vehicle;
}

static void schedule(struct gca_thread *thread, struct vehicle *vehicle, uint64_t time)
{
    HANDLES(vehicle);
    struct event *event = NEW(event);

    STORE(event, next, calendar[time % SLOTS]);
    STORE(event, vehicle, vehicle);
    calendar[time % SLOTS] = event;
}

/* Returns the distance of a vehicle that has left for good, or 0. */
static uint64_t arrive(struct gca_thread *thread, struct vehicle *vehicle, uint64_t now)
{
    HANDLES(vehicle);
    const struct place *step = difference(thread, vehicle->route->to->place, vehicle->place);
    uint64_t length = (uint64_t)(llabs(step->x) + llabs(step->y)), finished = 0;
    struct junction *junction = vehicle->route->to;
    uint64_t delay = 1 + (length + junction->passages++) % (SLOTS - 1);

    vehicle->distance += length;
    STORE(vehicle, place, make_place(thread, junction->place->x, junction->place->y));
    STORE(vehicle, route, vehicle->route->next);
    if (!vehicle->route && vehicle->trips_left--) {
        STORE(vehicle, route, plan_route(thread));
    } else if (!vehicle->route) {
        finished = vehicle->distance;
        vehicle = make_vehicle(thread);
    }
    schedule(thread, vehicle, now + delay);
    return finished;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    uint64_t checksum = 0, now = 0;

    DEFINE(place), DEFINE(junction), DEFINE(network), DEFINE(leg), DEFINE(vehicle), DEFINE(event);
    add_roots(&network, 1);
    add_roots(calendar, SLOTS);
    build_network(thread, sat_scale(JUNCTIONS, scale));
    for (uint64_t i = 0; i < sat_scale(VEHICLES, scale); i++)
        schedule(thread, make_vehicle(thread), i);

    for (uint64_t left = sat_scale(EVENTS, scale); left; left--) {
        while (!calendar[now % SLOTS])
            now++;
        struct event *event = calendar[now % SLOTS];
        calendar[now % SLOTS] = event->next;
        checksum = mix(checksum, arrive(thread, event->vehicle, now));
    }
    for (size_t i = 0; i < network->count; i++)
        checksum = mix(checksum, network->junctions[i]->passages);
    return checksum;
}
