/*
 * A pipeline: a sensor's samples release a filter, which releases an actuator. A tuner changes the
 * filter's gains now and then. Only pipeline.toml says which task releases which.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <frap_client.h>

#define SAMPLES 200
#define TAPS 64

static struct frap_mutex *gains;
/* This is what `gains` protects. */
static double gain[TAPS];
static _Atomic double sample, command;
static atomic_int commands_sent, finished;

static void check(int error)
{
	if (error)
		exit(EXIT_FAILURE);
}

/* Stands for real work: a low-pass filter that moves `value` towards `target`. */
static double approach(double value, double target, int steps)
{
	while (steps--)
		value += (target - value) / 65536;
	return value;
}

/* Stands for a read() from a device that has a sample every 5 ms. */
static long read_device(struct timespec *last)
{
	long due = last->tv_nsec + 5000000;

	last->tv_sec += due / 1000000000;
	last->tv_nsec = due % 1000000000;
	check(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, last, NULL));
	return last->tv_nsec % 256;
}

static void sensor(void)
{
	struct timespec device;

	check(clock_gettime(CLOCK_MONOTONIC, &device));
	for (int count = 0; count < SAMPLES; count++) {
		long reading;

		check(frap_end_job());
		reading = read_device(&device);
		check(frap_start_job());
		sample = approach(sample, count + reading, 5000);
	}
	finished = 1;
}

static void filter(void)
{
	while (!finished) {
		double sum = approach(0, sample, 15000);

		check(frap_mutex_lock(gains));
		for (int tap = 0; tap < TAPS; tap++)
			sum = approach(sum, gain[tap] * sample, 80);
		check(frap_mutex_unlock(gains));
		command = sum;
		check(frap_wait_next_period());
	}
}

static void actuator(void)
{
	while (!finished) {
		/* Stands for a transfer on a bus, during which the thread sleeps. */
		usleep(400);
		commands_sent += approach(0, command, 5000) >= 0;
		check(frap_wait_next_period());
	}
}

static void tuner(void)
{
	while (!finished) {
		double load = approach(1, command, 40000);

		check(frap_mutex_lock(gains));
		for (int tap = 0; tap < TAPS; tap++)
			gain[tap] = approach(gain[tap], load / (tap + 1), 200);
		check(frap_mutex_unlock(gains));
		check(frap_wait_next_period());
	}
}

static const struct task {
	const char *name;
	void (*jobs)(void);
} tasks[] = {
	{ "sensor", sensor },
	{ "filter", filter },
	{ "actuator", actuator },
	{ "tuner", tuner },
};

static void *run(void *argument)
{
	const struct task *task = argument;

	check(frap_begin(task->name));
	task->jobs();
	/* This ends the last job, so the next task of the line runs once more, and ends too. */
	check(frap_leave());
	return NULL;
}

int main(void)
{
	pthread_t threads[4];

	gains = frap_mutex_open("gains");
	check(!gains);
	for (int i = 0; i < 4; i++)
		check(pthread_create(&threads[i], NULL, run, (void *)&tasks[i]));
	for (int i = 0; i < 4; i++)
		pthread_join(threads[i], NULL);
	printf("The motor got %d commands.\n", commands_sent);
	return 0;
}
