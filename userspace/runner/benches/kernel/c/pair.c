/*
 * A lock and an unlock that meet no rival. It prints the nanoseconds for FRAP and for a mutex that
 * inherits priority. Given an argument, it runs as an ordinary thread; otherwise it also prints those
 * for a mutex with a ceiling.
 */
#include "rivals.h"

#define BATCHES 201
#define PAIRS 500

#define TIME(samples, batch, lock, unlock, mutex) \
	do { \
		uint64_t start = now(); \
		int failed = 0; \
		for (int pair = 0; pair < PAIRS; pair++) { \
			failed |= lock(mutex); \
			failed |= unlock(mutex); \
		} \
		samples[batch] = now() - start; \
		MUST(!failed); \
	} while (0)

static uint64_t ours[BATCHES], inheriting[BATCHES], protecting[BATCHES];

static void *nothing(void *unused)
{
	return unused;
}

int main(int count, char **arguments)
{
	struct frap_mutex *lock = frap_mutex_open("lock");
	pthread_mutex_t inherit, protect;
	pthread_t other;

	(void)arguments;
	/* A C library may skip atomic operations until there has been a second thread. */
	MUST(pthread_create(&other, NULL, nothing, NULL) == 0 && pthread_join(other, NULL) == 0);
	make_mutex(&inherit, PTHREAD_PRIO_INHERIT);
	make_mutex(&protect, PTHREAD_PRIO_PROTECT);
	MUST(lock && frap_begin("t0") == 0);
	for (int batch = 0; batch < BATCHES; batch++) {
		TIME(ours, batch, frap_mutex_lock, frap_mutex_unlock, lock);
		TIME(inheriting, batch, pthread_mutex_lock, pthread_mutex_unlock, &inherit);
	}
	printf("%f %f", typical(ours, BATCHES) / PAIRS,
	       typical(inheriting, BATCHES) / PAIRS);
	if (count > 1)
		return 0;

	MUST(frap_leave() == 0);
	enter_fifo(0, 10);
	for (int batch = 0; batch < BATCHES; batch++)
		TIME(protecting, batch, pthread_mutex_lock, pthread_mutex_unlock, &protect);
	printf(" %f", typical(protecting, BATCHES) / PAIRS);
	return 0;
}
