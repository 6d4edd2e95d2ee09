/* Two periodic threads that share a mutex. The argument adds one deviation from that. */
#include "common.h"
#include <poll.h>

#define PERIOD (5 * MS)
#define JOBS 30

static pthread_mutex_t state, inner, extra, *lock = &state;
static const char *deviation;
static long origin;

static int deviates(const char *name)
{
	return strcmp(deviation, name) == 0;
}

static void hold(pthread_mutex_t *mutex, long time)
{
	pthread_mutex_lock(mutex);
	compute(time);
	pthread_mutex_unlock(mutex);
}

static void await_job(int job)
{
	struct timespec time = as_timespec(origin + job * PERIOD);

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static void *writer(void *unused)
{
	become("writer", 0, 30);
	for (int job = 0; job < JOBS; job++) {
		await_job(job);
		pthread_mutex_lock(lock);
		compute(300 * US);
		if (deviates("nested"))
			hold(&inner, 50 * US);
		if (deviates("holds_asleep") && job == 10)
			usleep(500);
		pthread_mutex_unlock(lock);
		compute(deviates("overruns") && job == 10 ? 7 * MS : 200 * US);
		if (deviates("mutex"))
			hold(&extra, 0);
	}
	/* Its ending is far longer than a job, and sleeps. */
	poll(NULL, 0, 20);
	compute(3 * MS);
	return unused;
}

static void *reader(void *unused)
{
	become("reader", 1, 20);
	for (int job = 0; job < JOBS; job++) {
		await_job(job);
		compute(100 * US);
		struct timespec soon = as_timespec(read_clock(CLOCK_REALTIME) + 50 * US);
		if (deviates("timeout") && job % 2 && pthread_mutex_timedlock(lock, &soon) == ETIMEDOUT)
			continue;
		if (!(deviates("timeout") && job % 2))
			pthread_mutex_lock(lock);
		compute(100 * US);
		pthread_mutex_unlock(lock);
		if (deviates("nested"))
			hold(&inner, 50 * US);
		if (deviates("mutex"))
			hold(&extra, 0);
	}
	return unused;
}

static void *third(void *unused)
{
	become("third", 1, deviates("visitor") ? 0 : 10);
	if (deviates("events"))
		poll(NULL, 0, 600);
	for (int job = 0; job < JOBS && !deviates("events"); job++) {
		await_job(job);
		if (deviates("visitor") && job == 10)
			hold(lock, 0);
	}
	return unused;
}

int main(int count, char **words)
{
	EXPECT(count, 2);
	deviation = words[1];
	/* No job can be delayed by this, so it is no task. */
	hold(lock, 2 * MS);
	origin = read_clock(CLOCK_MONOTONIC) + 400 * MS;
	if (deviates("processes")) {
		pthread_mutexattr_t is_shared;

		lock = mmap(NULL, sizeof(*lock), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
		pthread_mutexattr_init(&is_shared);
		pthread_mutexattr_setpshared(&is_shared, PTHREAD_PROCESS_SHARED);
		pthread_mutex_init(lock, &is_shared);
		if (fork() == 0)
			return reader(NULL) != NULL;
		writer(NULL);
		return wait(NULL) < 0;
	}
	pthread_t threads[] = { start(writer), start(reader) };
	if (deviates("thread") || deviates("events") || deviates("visitor"))
		pthread_join(start(third), NULL);
	pthread_join(threads[0], NULL);
	pthread_join(threads[1], NULL);
	hold(lock, 2 * MS);
	return 0;
}
