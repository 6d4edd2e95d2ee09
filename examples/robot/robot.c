/*
 * A small robot: three periodic threads of plain arithmetic that share its state.
 * robot.toml gives their periods, processors and priorities.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <frap_client.h>

#define SECONDS 1
#define WAYPOINTS 2000

static struct frap_mutex *state;
/* These two are what `state` protects. */
static double position, route[WAYPOINTS];
static double travelled;

static void check(int error)
{
	if (error)
		exit(EXIT_FAILURE);	/* The library has said why. */
}

/* Stands for real work: a low-pass filter that moves `value` towards `target`. */
static double approach(double value, double target, int steps)
{
	while (steps--)
		value += (target - value) / 65536;
	return value;
}

static void control(int job)
{
	double target, from, next;

	check(frap_mutex_lock(state));
	target = route[job % WAYPOINTS];
	from = position;
	check(frap_mutex_unlock(state));

	next = approach(from, target, 10000);

	check(frap_mutex_lock(state));
	position = next;
	check(frap_mutex_unlock(state));
}

static void planner(int job)
{
	double goal = approach(0, job + 1, 60000);

	check(frap_mutex_lock(state));
	for (int i = 0; i < WAYPOINTS; i++)
		route[i] = approach(position, goal * i, 40);
	check(frap_mutex_unlock(state));
}

static void logger(int job)
{
	double sum = 0;

	check(frap_mutex_lock(state));
	for (int i = 0; i < WAYPOINTS; i++)
		sum += route[i] - position;
	check(frap_mutex_unlock(state));

	travelled = approach(travelled, sum + job, 100000);
}

static const struct task {
	const char *name;
	void (*job)(int);
	int jobs;
} tasks[] = {
	{ "control", control, SECONDS * 200 },
	{ "planner", planner, SECONDS * 48 },
	{ "logger", logger, SECONDS * 30 },
};

static void *run(void *argument)
{
	const struct task *task = argument;

	check(frap_begin(task->name));
	for (int job = 0; job < task->jobs; job++) {
		task->job(job);
		check(frap_wait_next_period());
	}
	check(frap_leave());
	return NULL;
}

int main(void)
{
	pthread_t threads[3];

	state = frap_mutex_open("state");
	check(!state);
	for (int i = 0; i < 3; i++)
		check(pthread_create(&threads[i], NULL, run, (void *)&tasks[i]));
	for (int i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	printf("The robot is at %.3f, and its log sums to %.0f.\n", position, travelled);
	return 0;
}
