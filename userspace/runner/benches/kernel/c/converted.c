/*
 * A pthread mutex that meets no rival, in a periodic thread. It prints the nanoseconds for a lock and an
 * unlock of the kind that its argument names. The same program is run with frap's library and without.
 */
#include "rivals.h"

#define BATCHES 201
#define PAIRS 500

/* The system's resource of this name. */
pthread_mutex_t lock;

static uint64_t samples[BATCHES];

static void *time_pairs(void *unused)
{
	pthread_setname_np(pthread_self(), "t0");
	enter_fifo(0, 10);
	for (int batch = 0; batch < BATCHES; batch++) {
		sleep_until(now() + 1000000);
		uint64_t start = now();
		int failed = 0;
		for (int pair = 0; pair < PAIRS; pair++) {
			failed |= pthread_mutex_lock(&lock);
			failed |= pthread_mutex_unlock(&lock);
		}
		samples[batch] = now() - start;
		MUST(!failed);
	}
	MUST((sched_getscheduler(0) == LITMUS_POLICY) == (getenv("FRAP_SHARED_MEMORY") != NULL));
	return unused;
}

int main(int count, char **arguments)
{
	pthread_t thread;

	MUST(count == 2);
	make_mutex(&lock, atoi(arguments[1]));
	MUST(pthread_create(&thread, NULL, time_pairs, NULL) == 0 && pthread_join(thread, NULL) == 0);
	printf("%f", typical(samples, BATCHES) / PAIRS);
	return 0;
}
