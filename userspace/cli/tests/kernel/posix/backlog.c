/* The three tasks of BACKLOG in non_preemptive.rs, as POSIX threads. */
#include "common.h"

static const struct task {
	const char *name;
	long work, period, offset;
} tasks[] = {
	{ "fast", 50 * US, 10 * MS, MS },
	{ "bulk", 18 * MS, 100 * MS, 0 },
	{ "slow", 2700 * US, 5 * MS, 0 },
};
static atomic_int started;
static long origin;

static void *loop(void *unused)
{
	const struct task *task = &tasks[started++];

	become(task->name, 0, 10);
	for (long due = task->offset; due <= 1000 * MS + task->offset; due += task->period) {
		struct timespec time = as_timespec(origin + due);

		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
		if (due < 1000 * MS)
			compute(task->work);
	}
	return unused;
}

int main(void)
{
	origin = read_clock(CLOCK_MONOTONIC) + 400 * MS;
	pthread_t threads[] = { start(loop), start(loop), start(loop) };

	for (int i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	return 0;
}
