/* One periodic thread, `control`. The argument adds something that frap has no bound for. */
#include "common.h"
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/sem.h>
#include <threads.h>

#define PERIOD (5 * MS)
#define JOBS 24

static const char *addition;
static sem_t semaphore;
static int set;

static int adds(const char *name)
{
	return strcmp(addition, name) == 0;
}

/* It inherits its policy. */
static void *worker(void *unused)
{
	if (adds("child"))
		poll(NULL, 0, 80);
	return unused;
}

/* It waits for an event that never comes, so it shows no loop. */
static int hidden(void *unused)
{
	(void)unused;
	become("hidden", 1, 90);
	return poll(NULL, 0, 150);
}

static void job(int number)
{
	if (adds("flock"))
		EXPECT(flock(1, LOCK_SH) || flock(1, LOCK_UN), 0);
	if (adds("system_v"))
		EXPECT(semop(set, &(struct sembuf){ 0, 1, 0 }, 1) || semop(set, &(struct sembuf){ 0, -1, 0 }, 1), 0);
	/* This never waits, so it needs no bound. */
	if (adds("post"))
		sem_post(&semaphore);
	if (adds("killed") && number == 15)
		raise(SIGKILL);
	if (adds("status") && number == 15)
		_exit(3);
}

static void *control(void *unused)
{
	long origin = read_clock(CLOCK_MONOTONIC) + 50 * MS;

	become("control", 0, 30);
	/* A lock in its start-up or its ending delays no job. */
	sem_wait(&semaphore);
	sem_post(&semaphore);
	for (int number = 0; number < JOBS; number++) {
		struct timespec time = as_timespec(origin + number * PERIOD);

		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
		if (number == 0 && (adds("child") || adds("brief_child")))
			start(worker);
		job(number);
	}
	sem_wait(&semaphore);
	return unused;
}

int main(int count, char **words)
{
	pthread_attr_t small_stack;
	thrd_t thread;

	EXPECT(count, 2);
	addition = words[1];
	pthread_attr_init(&small_stack);
	pthread_attr_setstacksize(&small_stack, 64 << 10);
	pthread_setattr_default_np(&small_stack);
	sem_init(&semaphore, 0, 1);
	set = semget(IPC_PRIVATE, 1, 0600);
	if (adds("hidden"))
		EXPECT(thrd_create(&thread, hidden, NULL), thrd_success);
	/* The child's status goes no further. */
	if ((adds("killed") || adds("status")) && fork()) {
		wait(NULL);
		return 0;
	}
	pthread_join(start(control), NULL);
	while (adds("hangs"))
		pause();
	return 0;
}
