/* SENO as one would write it by hand in C: the direct method, with the rates summed anew at each
   event. It is built for the machine that it runs on. Matrices are [actor][other]. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { MOST = 512, LANES = 16, WORDS = MOST / 64 };
typedef struct { uint64_t word[WORDS]; } Set;

static uint64_t state = 88172645463325252u;
static double unit(void) {
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return ((state >> 12) + 0.5) / 4503599627370496.0;
}

static int used;
static void toggle(Set *set, int i) { set->word[i / 64] ^= (uint64_t)1 << i % 64; }
static int overlap(const Set *a, const Set *b) {
    uint64_t common = 0;
    for (int w = 0; w < used; w++) common |= a->word[w] & b->word[w];
    return common != 0;
}

static Set food[MOST], fed_on_by[MOST], producers, community;
static double threat[MOST], weight[MOST], is_in[MOST];

static void move(int n, int s, double sign, double now, const double *harm, double *held) {
    toggle(&community, s);
    is_in[s] += sign, held[s] -= sign * now;
    for (int other = 0; other < n; other++) threat[other] += sign * harm[s * n + other];
}

/* The members of the community that no chain joins to a producer, if `suspects` has any. */
static Set starving(const Set *suspects) {
    Set safe = {0}, rest = {0}, none = {0};
    for (int w = 0; w < used; w++) {
        safe.word[w] = community.word[w] & producers.word[w];
        rest.word[w] = community.word[w] & suspects->word[w];
    }
    for (int widened = 0, progress = 1; progress;) {
        progress = 0;
        for (int w = 0; w < used; w++)
            for (uint64_t left = rest.word[w]; left; left &= left - 1) {
                int s = 64 * w + __builtin_ctzll(left);
                if (overlap(&food[s], &safe)) toggle(&safe, s), toggle(&rest, s), progress = 1;
            }
        if (!overlap(&rest, suspects)) return none;
        if (!widened++)
            for (int w = 0; w < used; w++) rest.word[w] = community.word[w] & ~safe.word[w], progress = 1;
    }
    return rest;
}

void simulate(int n, const double *arrival, const double *loss, const double *harm,
              const unsigned char *eats, long events, double *held) {
    double now = 0;
    used = (n + 63) / 64;
    memset(food, 0, sizeof food), memset(fed_on_by, 0, sizeof fed_on_by);
    memset(weight, 0, sizeof weight), memset(is_in, 0, sizeof is_in);
    producers = community = (Set){0};
    for (int s = 0; s < n; s++) {
        for (int r = 0; r < n; r++)
            if (eats[s * n + r]) toggle(&food[s], r), toggle(&fed_on_by[r], s);
        if (!overlap(&food[s], &food[s])) toggle(&producers, s);
        threat[s] = loss[s], held[s] = 0;
    }
    while (events) {
        double part[MOST / LANES], all = 0;
        int parts = (n + LANES - 1) / LANES, s = 0;
        for (int i = 0; i < n; i++) weight[i] = is_in[i] * threat[i] + (1 - is_in[i]) * arrival[i];
        for (int p = 0; p < parts; p++) {
            double sum = 0;
            for (int lane = 0; lane < LANES; lane++) sum += weight[p * LANES + lane];
            part[p] = sum, all += sum;
        }
        now -= log(unit()) / all;
        double target = unit() * all;
        for (int p = 0; p < parts - 1 && target >= part[p]; p++) target -= part[p], s += LANES;
        for (; s < n - 1 && target >= weight[s]; s++) target -= weight[s];
        if (is_in[s]) {
            move(n, s, -1, now, harm, held);
            Set doomed = starving(&fed_on_by[s]);
            for (int w = 0; w < used; w++)
                for (uint64_t left = doomed.word[w]; left; left &= left - 1)
                    move(n, 64 * w + __builtin_ctzll(left), -1, now, harm, held);
            events--;
        } else if (producers.word[s / 64] >> s % 64 & 1 || overlap(&food[s], &community)) {
            move(n, s, 1, now, harm, held);
            events--;
        }
    }
    for (int s = 0; s < n; s++) held[s] = held[s] / now + is_in[s];
}
