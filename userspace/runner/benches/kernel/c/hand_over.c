/*
 * From the end of one section to the start of the next, both in user mode, while a thread on each of
 * N CPUs wants the lock. It prints the cycles for FRAP, and for a mutex that inherits priority.
 * With a second argument, a tick falls in every section.
 */
#include "rivals.h"

#include "../../../../cli/tests/kernel/c/arch.h"

#define MOST_CPUS 8
#define SECTIONS 100

static struct frap_mutex *lock;
static pthread_mutex_t mutex;
static int posix, meets_a_tick;
static uint64_t start, ended, samples[MOST_CPUS * SECTIONS];
static size_t sample_count;
static long last_holder;

static void let_others_run(int turns)
{
	while (turns--)
		end_turn();
}

/* Ticks come at each whole multiple of their period. */
static void wait_for_tick(void)
{
	struct timespec period;
	uint64_t end;

	clock_getres(CLOCK_MONOTONIC_COARSE, &period);
	end = (now() / period.tv_nsec + 1) * period.tv_nsec + 50000;
	while (now() < end)
		for (volatile int step = 0; step < 500; step++)
			if (step == 0)
				end_turn();
}

static inline __attribute__((always_inline)) void take_turns(long cpu, int posix)
{
	for (int section = 0; section < SECTIONS; section++) {
		int failed = posix ? pthread_mutex_lock(&mutex) : frap_mutex_lock(lock);
		uint64_t began = cycles();

		if (last_holder != cpu && section > 0)
			samples[sample_count++] = began - ended;
		last_holder = cpu;
		if (meets_a_tick)
			wait_for_tick();
		let_others_run(20);
		ended = cycles();
		failed |= posix ? pthread_mutex_unlock(&mutex) : frap_mutex_unlock(lock);
		let_others_run(2);
		MUST(!failed);
	}
}

static void *contend(void *argument)
{
	long cpu = (long)argument;
	char name[] = { 't', '0' + cpu, 0 };

	if (posix)
		enter_fifo(cpu, 10);
	else
		MUST(frap_begin(name) == 0);
	sleep_until(start);
	if (posix)
		take_turns(cpu, 1);
	else
		take_turns(cpu, 0);
	/* On the virtual clock, a thread's exit would slow down those that are still at work. */
	sleep_until(start + (meets_a_tick ? 1000000000 : 200000000));
	return NULL;
}

int main(int count, char **arguments)
{
	long cpus = count > 1 ? atoi(arguments[1]) : 0;
	pthread_t threads[MOST_CPUS];

	MUST(cpus >= 2 && cpus <= MOST_CPUS);
	meets_a_tick = count > 2;
	MUST(lock = frap_mutex_open("lock"));
	make_mutex(&mutex, PTHREAD_PRIO_INHERIT);
	for (posix = 0; posix < 2; posix++) {
		start = now() + 1000000000;
		sample_count = 0;
		for (long cpu = 0; cpu < cpus; cpu++)
			MUST(pthread_create(&threads[cpu], NULL, contend, (void *)cpu) == 0);
		for (long cpu = 0; cpu < cpus; cpu++)
			pthread_join(threads[cpu], NULL);
		printf("%f ", typical(samples, sample_count));
	}
	return 0;
}
