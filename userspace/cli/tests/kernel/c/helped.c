/* Two tasks that hold one lock for long, and two that preempt them. */
#include <frap_client.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

static struct frap_mutex *shared;

static long own_microseconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void work(long microseconds)
{
	long end = own_microseconds() + microseconds;

	/* An emulator runs plain instructions far faster than it reads a clock. */
	while (own_microseconds() < end)
		for (volatile int step = 0; step < 200; step++)
			;
}

static void *user(void *name)
{
	if (frap_begin(name))
		exit(3);
	do {
		frap_mutex_lock(shared);
		work(2000);
		frap_mutex_unlock(shared);
	} while (!frap_wait_next_period());
	return NULL;
}

static void *preemptor(void *name)
{
	if (frap_begin(name))
		exit(3);
	do
		work(500);
	while (!frap_wait_next_period());
	return NULL;
}

int main(void)
{
	pthread_t thread;

	shared = frap_mutex_open("shared");
	pthread_create(&thread, NULL, user, "first");
	pthread_create(&thread, NULL, user, "second");
	pthread_create(&thread, NULL, preemptor, "early");
	pthread_create(&thread, NULL, preemptor, "late");
	return pthread_join(thread, NULL);
}
