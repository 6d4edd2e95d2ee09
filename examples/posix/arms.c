/*
 * A plain POSIX program, which knows nothing of frap. Two arms each have a control loop on a CPU of
 * their own, and a planner that runs in the time left over on the other arm's CPU. An arm shares its
 * target with its planner, under a mutex that inherits priority.
 *
 * Inheritance cannot protect both arms. When one arm preempts a planner that holds the mutex, the
 * other arm waits for a whole job of it, unless that other arm has the higher priority.
 *
 *   cc -O2 -pthread arms.c -o arms
 *
 * It runs for 2 s, and prints how many deadlines each thread missed. Two arguments give the arms'
 * priorities.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define US 1000L
#define SECOND 1000000000L
#define RUN_TIME (2 * SECOND)

static pthread_mutex_t left_target, right_target;

/* Each job takes the mutex a few times, and then computes. Its deadline is its period. */
static struct loop {
	const char *name;
	int cpu, priority, sections;
	long period, holds, computes;
	pthread_mutex_t *target;
	long jobs, misses;
	pthread_t thread;
} loops[] = {
	{ .name = "left_arm", .cpu = 0, .priority = 81, .period = 8000 * US,
	  .target = &left_target, .sections = 1, .holds = 20 * US, .computes = 4200 * US },
	{ .name = "right_arm", .cpu = 1, .priority = 80, .period = 8000 * US,
	  .target = &right_target, .sections = 1, .holds = 20 * US, .computes = 4200 * US },
	{ .name = "left_planner", .cpu = 1, .priority = 20, .period = 33300 * US,
	  .target = &left_target, .sections = 6, .holds = 300 * US, .computes = 50 * US },
	{ .name = "right_planner", .cpu = 0, .priority = 20, .period = 34700 * US,
	  .target = &right_target, .sections = 6, .holds = 300 * US, .computes = 50 * US },
};

#define LOOPS (sizeof(loops) / sizeof(*loops))

static long start;

static long read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

/* Stands for real work, and takes the same processor time on any machine. */
static void compute(long time)
{
	long end = read_clock(CLOCK_THREAD_CPUTIME_ID) + time;

	while (read_clock(CLOCK_THREAD_CPUTIME_ID) < end)
		for (volatile int step = 0; step < 200; step++)
			;
}

static void check(int error, const char *what)
{
	if (error) {
		fprintf(stderr, "arms: cannot %s: %s\n", what, strerror(error));
		exit(1);
	}
}

static void *run(void *argument)
{
	struct loop *loop = argument;
	struct sched_param param = { .sched_priority = loop->priority };
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(loop->cpu, &cpus);
	pthread_setname_np(pthread_self(), loop->name);
	check(pthread_setschedparam(pthread_self(), SCHED_FIFO, &param), "use SCHED_FIFO");
	check(pthread_setaffinity_np(pthread_self(), sizeof(cpus), &cpus), "move to its CPU");

	for (long due = start; due < start + RUN_TIME; due += loop->period) {
		struct timespec time = { due / SECOND, due % SECOND };

		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
		for (int section = 0; section < loop->sections; section++) {
			pthread_mutex_lock(loop->target);
			compute(loop->holds);
			pthread_mutex_unlock(loop->target);
		}
		compute(loop->computes);
		loop->jobs++;
		loop->misses += read_clock(CLOCK_MONOTONIC) > due + loop->period;
	}
	return NULL;
}

int main(int count, char **arguments)
{
	pthread_mutexattr_t inherits;

	if (count == 3) {
		loops[0].priority = atoi(arguments[1]);
		loops[1].priority = atoi(arguments[2]);
	}
	pthread_mutexattr_init(&inherits);
	pthread_mutexattr_setprotocol(&inherits, PTHREAD_PRIO_INHERIT);
	pthread_mutex_init(&left_target, &inherits);
	pthread_mutex_init(&right_target, &inherits);
	mlockall(MCL_CURRENT | MCL_FUTURE);

	start = read_clock(CLOCK_MONOTONIC) + SECOND / 2;
	for (size_t index = 0; index < LOOPS; index++)
		check(pthread_create(&loops[index].thread, NULL, run, &loops[index]), "start a thread");
	for (size_t index = 0; index < LOOPS; index++)
		pthread_join(loops[index].thread, NULL);
	for (size_t index = 0; index < LOOPS; index++)
		printf("%s missed %ld of %ld deadlines\n", loops[index].name, loops[index].misses,
		       loops[index].jobs);
	return 0;
}
