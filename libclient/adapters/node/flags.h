/*
 * The flags that V8 reads again at each collection. They belong to the whole process, and V8
 * rejects cached code while any differs from its default. So a heap votes for values only while it
 * needs them, and the vote that uses least memory wins.
 */
#pragma once

enum v8_flag {
    FLAG_SEMI_SPACE_GROWTH, /* the factor, if this collection grows the semi-spaces; 1 stops that */
    FLAG_HEAP_GROWING,      /* the old space's next headroom, in percent of its live data */
    FLAG_MARKING_TRIGGER,   /* start marking when this percentage of that headroom is used */
    FLAG_WHOLE_ONLY,        /* 1: the next collection is of the whole heap, in one pause */
    FLAG_COUNT,
};

/* A zeroed structure is no vote. */
struct flag_vote {
    unsigned values[FLAG_COUNT]; /* 0: no opinion */
    struct flag_vote *next;
};

/* Replaces a vote. Any thread may do so. */
void flags_vote(struct flag_vote *vote, const unsigned values[FLAG_COUNT]);

/* A vote must be withdrawn before its structure goes away. */
void flags_withdraw(struct flag_vote *vote);
