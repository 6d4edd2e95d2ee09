/*
 * Counts the page faults of a task's first jobs. A fault can sleep on the lock of the process's memory
 * map, which another thread holds for as long as it takes to make a stack.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <frap_client.h>

#define MUST(call) do { if (call) exit(9); } while (0)

static struct frap_mutex *shared;

static long faults(void)
{
	struct rusage usage;

	MUST(getrusage(RUSAGE_THREAD, &usage));
	return usage.ru_minflt + usage.ru_majflt;
}

static void *run(void *name)
{
	struct timespec now;
	long count;

	MUST(frap_begin(name));
	count = -faults();
	for (int job = 0; job < 12; job++) {
		MUST(frap_mutex_lock(shared));
		MUST(clock_gettime(CLOCK_MONOTONIC, &now));
		MUST(frap_mutex_unlock(shared));
		MUST(frap_wait_next_period());
	}
	count += faults();
	MUST(frap_leave());
	printf("%s had %ld page faults\n", (char *)name, count);
	return NULL;
}

/* The tasks are a child process, a thread and the main thread. */
int main(void)
{
	pthread_t thread;
	int status;

	MUST(!(shared = frap_mutex_open("shared")));
	if (!fork())
		return run("culprit") != NULL;
	MUST(pthread_create(&thread, NULL, run, "below"));
	run("victim");
	MUST(pthread_join(thread, NULL) || wait(&status) < 0);
	return status != 0;
}
