/* The workloads of workload.rs on GCC's libitm.
 * Usage: libitm-bank WORKLOAD THREADS TRANSACTIONS. Prints the nanoseconds taken. */

#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ACCOUNTS = 1024, SUMMED = 64, MOST_THREADS = 64 };

static int64_t accounts[ACCOUNTS] __attribute__((aligned(128)));
static const char *texts[2] = {"first", "second"};
static const char *workload;
static pthread_barrier_t start;

struct worker {
    pthread_t thread;
    uint64_t index, rounds, started, ended;
};

static uint64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

static void require(int holds, const char *complaint) {
    if (!holds) {
        fprintf(stderr, "%s\n", complaint);
        exit(1);
    }
}

static int is(const char *name) { return strcmp(workload, name) == 0; }

/* Starting a transaction returns twice, like setjmp, so each gets a frame of its own. */
#define TRANSACTION static __attribute__((noinline))

TRANSACTION void increment(void) {
    __transaction_atomic { accounts[0]++; }
}

TRANSACTION void transfer(size_t from, size_t to) {
    __transaction_atomic { accounts[from]--, accounts[to]++; }
}

/* Only the pointers move: C has no cloning read. */
TRANSACTION void swap_texts(void) {
    __transaction_atomic {
        const char *first = texts[0];
        texts[0] = texts[1];
        texts[1] = first;
    }
}

TRANSACTION int64_t sum(size_t count) {
    int64_t total = 0;
    __transaction_atomic {
        for (size_t i = 0; i < count; i++) total += accounts[i];
    }
    return total;
}

static inline void transfers(uint64_t rounds, uint64_t state, size_t first, size_t among) {
    while (rounds--) {
        state = state * 6364136223846793005u + 1;
        transfer(first + (state >> 54) % among, first + (state >> 40) % among);
    }
}

static void *work(void *argument) {
    struct worker *me = argument;
    uint64_t rounds = me->rounds;
    sum(1); /* Registers the thread, which changes libitm's method, before timing starts. */
    pthread_barrier_wait(&start);
    me->started = now();
    if (is("counter")) while (rounds--) increment();
    else if (is("transfer")) transfers(rounds, me->index + 1, 0, ACCOUNTS);
    else if (is("disjoint")) transfers(rounds, me->index + 1, me->index * ACCOUNTS / 2, ACCOUNTS / 2);
    else if (is("strings")) while (rounds--) swap_texts();
    else while (rounds--) require(sum(SUMMED) == SUMMED, "wrong sum");
    me->ended = now();
    return NULL;
}

int main(int count, char **arguments) {
    require(count == 4, "usage: libitm-bank WORKLOAD THREADS TRANSACTIONS");
    workload = arguments[1];
    uint64_t threads = strtoull(arguments[2], NULL, 10), total = strtoull(arguments[3], NULL, 10);
    require(threads >= 1 && threads <= MOST_THREADS, "THREADS must be from 1 to 64");
    for (size_t i = 0; i < ACCOUNTS; i++) accounts[i] = 1;

    struct worker workers[MOST_THREADS];
    pthread_barrier_init(&start, NULL, threads);
    for (uint64_t i = 0; i < threads; i++) {
        workers[i] = (struct worker){.index = i, .rounds = (total + i) / threads};
        require(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0, "no thread");
    }
    uint64_t first = UINT64_MAX, last = 0;
    for (uint64_t i = 0; i < threads; i++) {
        pthread_join(workers[i].thread, NULL);
        if (workers[i].started < first) first = workers[i].started;
        if (workers[i].ended > last) last = workers[i].ended;
    }
    require(sum(ACCOUNTS) == ACCOUNTS + (int64_t)(is("counter") ? total : 0), "wrong total");
    printf("%llu\n", (unsigned long long)(last - first));
    return 0;
}
