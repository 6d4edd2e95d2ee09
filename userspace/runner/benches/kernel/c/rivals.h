/* What the benchmarks share. Each times FRAP and its POSIX rival with the same code. */
#define _GNU_SOURCE
#include <frap_client.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MUST(condition) \
	do { \
		if (!(condition)) { \
			perror(#condition); \
			exit(1); \
		} \
	} while (0)

static inline uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ull + time.tv_nsec;
}

static inline void sleep_until(uint64_t ns)
{
	struct timespec time = { ns / 1000000000, ns % 1000000000 };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static inline void pin(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	MUST(sched_setaffinity(0, sizeof(set), &set) == 0);
}

static inline void enter_fifo(int cpu, int priority)
{
	struct sched_param param = { .sched_priority = priority };

	pin(cpu);
	MUST(pthread_setschedparam(pthread_self(), SCHED_FIFO, &param) == 0);
}

static inline void make_mutex(pthread_mutex_t *mutex, int protocol)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	MUST(pthread_mutexattr_setprotocol(&attributes, protocol) == 0);
	MUST(pthread_mutexattr_setprioceiling(&attributes, 20) == 0);
	MUST(pthread_mutex_init(mutex, &attributes) == 0);
}

static inline int compare(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

/* The mean of the middle half. It leaves out interrupts, and does not jump as a median can.
 * The samples are left sorted. */
static inline double typical(uint64_t *samples, size_t count)
{
	size_t first = count / 4, end = count - first;
	double sum = 0;

	MUST(count >= 50);
	qsort(samples, count, sizeof(*samples), compare);
	for (size_t index = first; index < end; index++)
		sum += samples[index];
	return sum / (end - first);
}
