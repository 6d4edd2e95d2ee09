/* What the POSIX test programs share. None of them knows of frap. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define US 1000L
#define MS 1000000L

#define EXPECT(actual, expected) \
	do { \
		long value = (actual); \
		if (value != (expected)) { \
			fprintf(stderr, "line %d: %s is %ld\n", __LINE__, #actual, value); \
			_exit(1); \
		} \
	} while (0)

static inline long read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

static inline struct timespec as_timespec(long time)
{
	return (struct timespec){ time / (1000 * MS), time % (1000 * MS) };
}

static inline void sleep_until(long due)
{
	struct timespec time = as_timespec(due);

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
		;
}

static inline void compute(long time)
{
	long end = read_clock(CLOCK_THREAD_CPUTIME_ID) + time;

	/* An emulator runs plain instructions far faster than it reads a clock. */
	while (read_clock(CLOCK_THREAD_CPUTIME_ID) < end)
		for (volatile int step = 0; step < 200; step++)
			;
}

/* The affinity comes after the policy, as in many real programs. */
static inline void become(const char *name, int cpu, int priority)
{
	struct sched_param param = { .sched_priority = priority };
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(cpu, &cpus);
	pthread_setname_np(pthread_self(), name);
	EXPECT(pthread_setschedparam(pthread_self(), priority ? SCHED_FIFO : SCHED_OTHER, &param), 0);
	EXPECT(sched_setaffinity(0, sizeof(cpus), &cpus), 0);
}

static inline pthread_t start(void *(*routine)(void *))
{
	pthread_t thread;

	EXPECT(pthread_create(&thread, NULL, routine, NULL), 0);
	return thread;
}
