/* Prints how many nanoseconds one loop takes on each processor: while the others sleep, and while they run it too. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define MOST_CPUS 8

static long cpus, times[MOST_CPUS][2];
static pthread_barrier_t barrier;

static long time_loop(void)
{
	struct timespec from, to;

	clock_gettime(CLOCK_MONOTONIC, &from);
	for (volatile int step = 0; step < 400000; step++)
		;
	clock_gettime(CLOCK_MONOTONIC, &to);
	return (to.tv_sec - from.tv_sec) * 1000000000 + to.tv_nsec - from.tv_nsec;
}

static void *run_on(void *argument)
{
	long cpu = (long)argument;
	cpu_set_t only = { 0 };

	CPU_SET(cpu, &only);
	sched_setaffinity(0, sizeof(only), &only);
	sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 1 });
	/* The last round is everybody's. */
	for (long round = 0; round <= cpus; round++) {
		pthread_barrier_wait(&barrier);
		if (round == cpu || round == cpus)
			times[cpu][round == cpus] = time_loop();
	}
	pthread_barrier_wait(&barrier);
	return NULL;
}

int main(void)
{
	pthread_t thread;

	cpus = sysconf(_SC_NPROCESSORS_ONLN);
	pthread_barrier_init(&barrier, NULL, cpus);
	for (long cpu = 1; cpu < cpus; cpu++)
		pthread_create(&thread, NULL, run_on, (void *)cpu);
	run_on(NULL);
	for (long cpu = 0; cpu < cpus; cpu++)
		printf("%ld %ld\n", times[cpu][0], times[cpu][1]);
	return 0;
}
