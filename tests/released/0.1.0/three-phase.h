/* The tags' schedule, written by `ambc schedule` for the frame format
 * antennas=4, tags=2, data_len=200, training=three-phase, block_len=16,
 * lu_modulation=qpsk, tag_modulation=qpsk.
 */
#ifndef AMBC_SCHEDULE_H
#define AMBC_SCHEDULE_H

#include <stdint.h>

#define AMBC_SCHEDULE_VERSION 1            /* of this header's layout */
#define AMBC_TAGS             2            /* numbered from 0 */
#define AMBC_TRAINING_SLOTS   112UL        /* a frame starts with these */
#define AMBC_DATA_SLOTS       200UL        /* and ends with these */
#define AMBC_FRAME_SLOTS      312UL        /* the next frame follows without a gap */
#define AMBC_SLOT_RATE_NUM    125000UL     /* there are NUM / DEN slots in a second */
#define AMBC_SLOT_RATE_DEN    1UL
#define AMBC_SLOT_NS          8000UL       /* rounded: keep time by NUM / DEN */
#define AMBC_BITS_PER_SYMBOL  2            /* the first is the most significant */
#define AMBC_DATA_STATES      4            /* Gray label n is sent as state n */
#define AMBC_STATES           17           /* in data and training together */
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
    {     0,      0}, /* 4: absorbing */
    { 32767,      0}, /* 5: 0 degrees */
    { 30273, -12539}, /* 6: 337.5 degrees */
    {     0, -32767}, /* 7: 270 degrees */
    { 12539, -30273}, /* 8: 292.5 degrees */
    {-32767,      0}, /* 9: 180 degrees */
    {-12539, -30273}, /* 10: 247.5 degrees */
    {     0,  32767}, /* 11: 90 degrees */
    {-30273, -12539}, /* 12: 202.5 degrees */
    {-30273,  12539}, /* 13: 157.5 degrees */
    {-12539,  30273}, /* 14: 112.5 degrees */
    { 12539,  30273}, /* 15: 67.5 degrees */
    { 30273,  12539}, /* 16: 22.5 degrees */
};

/* Hold ambc_states[state] for this many slots. A tag's training is its runs in order. */
typedef struct {
    uint8_t state;
    uint8_t slots;
} ambc_run_t;

#define AMBC_TAG0_RUNS 36
static const ambc_run_t ambc_tag0_training[AMBC_TAG0_RUNS] = {
    {4, 16}, {5, 1}, {6, 1}, {1, 1}, {8, 1}, {7, 1}, {10, 1}, {3, 1},
    {12, 1}, {9, 1}, {13, 1}, {2, 1}, {14, 1}, {11, 1}, {15, 1}, {0, 1},
    {16, 1}, {5, 1}, {6, 1}, {1, 1}, {8, 1}, {7, 1}, {10, 1}, {3, 1},
    {12, 1}, {9, 1}, {13, 1}, {2, 1}, {14, 1}, {11, 1}, {15, 1}, {0, 1},
    {16, 1}, {5, 16}, {11, 16}, {4, 32},
};

#define AMBC_TAG1_RUNS 36
static const ambc_run_t ambc_tag1_training[AMBC_TAG1_RUNS] = {
    {4, 16}, {5, 1}, {1, 1}, {7, 1}, {3, 1}, {9, 1}, {2, 1}, {11, 1},
    {0, 1}, {5, 1}, {1, 1}, {7, 1}, {3, 1}, {9, 1}, {2, 1}, {11, 1},
    {0, 1}, {5, 1}, {1, 1}, {7, 1}, {3, 1}, {9, 1}, {2, 1}, {11, 1},
    {0, 1}, {5, 1}, {1, 1}, {7, 1}, {3, 1}, {9, 1}, {2, 1}, {11, 1},
    {0, 1}, {4, 32}, {5, 16}, {11, 16},
};

#endif /* AMBC_SCHEDULE_H */
