/* The tags' schedule, written by `ambc schedule` for the frame format
 * antennas=2, tags=2, data_len=200, training=random, block_len=64, lu_modulation=qpsk,
 * tag_modulation=qpsk, beacon=True.
 */
#ifndef AMBC_SCHEDULE_H
#define AMBC_SCHEDULE_H

#include <stdint.h>

#define AMBC_SCHEDULE_VERSION 1            /* of this header's layout */
#define AMBC_TAGS             2            /* numbered from 0 */
#define AMBC_TRAINING_SLOTS   64UL         /* a frame starts with these */
#define AMBC_DATA_SLOTS       200UL        /* then come these, after which a tag rests */
#define AMBC_GUARD_SLOTS      10UL         /* the AP sends on, for tags that are late */
#define AMBC_GAP_SLOTS        8UL          /* the AP is silent; start when it sends again */
#define AMBC_FRAME_SLOTS      282UL        /* all four together */
#define AMBC_SLOT_RATE_NUM    125000UL     /* there are NUM / DEN slots in a second */
#define AMBC_SLOT_RATE_DEN    1UL
#define AMBC_SLOT_NS          8000UL       /* rounded: keep time by NUM / DEN */
#define AMBC_BITS_PER_SYMBOL  2            /* the first is the most significant */
#define AMBC_DATA_STATES      4            /* Gray label n is sent as state n */
#define AMBC_STATES           4            /* in data and training together */
#define AMBC_FULL_SCALE       32767        /* stands for 1 in ambc_states */

/* A reflection coefficient, up to a gain and a phase that a tag's states share. */
typedef struct {
    int16_t real, imag;
} ambc_state_t;

static const ambc_state_t ambc_states[AMBC_STATES] = {
    { 23170,  23170}, /* 0: 45 degrees, data bits 00 */
    { 23170, -23170}, /* 1: 315 degrees, data bits 01 */
    {-23170,  23170}, /* 2: 135 degrees, data bits 10 */
    {-23170, -23170}, /* 3: 225 degrees, data bits 11 */
};

/* Hold ambc_states[state] for this many slots. A tag's training is its runs in order. */
typedef struct {
    uint8_t state;
    uint8_t slots;
} ambc_run_t;

#define AMBC_TAG0_RUNS 49
static const ambc_run_t ambc_tag0_training[AMBC_TAG0_RUNS] = {
    {2, 1}, {1, 2}, {2, 1}, {1, 1}, {2, 1}, {0, 1}, {1, 1}, {2, 1},
    {1, 1}, {3, 1}, {0, 1}, {3, 1}, {2, 2}, {0, 2}, {3, 1}, {0, 1},
    {1, 3}, {3, 1}, {0, 1}, {3, 2}, {0, 1}, {3, 1}, {2, 1}, {3, 1},
    {0, 1}, {1, 1}, {2, 1}, {0, 1}, {2, 1}, {3, 2}, {1, 1}, {2, 1},
    {3, 2}, {0, 1}, {3, 3}, {2, 1}, {3, 1}, {1, 1}, {2, 1}, {0, 2},
    {2, 2}, {1, 2}, {3, 1}, {1, 1}, {3, 2}, {2, 2}, {3, 1}, {1, 1},
    {3, 1},
};

#define AMBC_TAG1_RUNS 51
static const ambc_run_t ambc_tag1_training[AMBC_TAG1_RUNS] = {
    {1, 1}, {3, 1}, {0, 1}, {3, 1}, {2, 1}, {0, 1}, {2, 1}, {1, 1},
    {2, 1}, {1, 1}, {3, 1}, {0, 1}, {1, 1}, {0, 1}, {2, 1}, {0, 2},
    {2, 1}, {1, 1}, {3, 1}, {2, 1}, {0, 1}, {3, 4}, {0, 1}, {3, 1},
    {1, 1}, {0, 1}, {3, 2}, {2, 1}, {3, 2}, {2, 1}, {0, 1}, {3, 5},
    {1, 1}, {2, 1}, {1, 1}, {0, 2}, {3, 1}, {0, 1}, {1, 1}, {2, 2},
    {1, 1}, {0, 1}, {1, 1}, {0, 2}, {1, 1}, {2, 1}, {3, 1}, {0, 1},
    {2, 1}, {1, 1}, {2, 1},
};

#endif /* AMBC_SCHEDULE_H */
