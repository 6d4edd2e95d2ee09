/*
 * Ends a task's thread or program in the way that the argument names. It
 * exits with 0 if that is as prompt as it is for an ordinary thread.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <execinfo.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <frap_client.h>

#define CHECK(condition) do { if (!(condition)) { puts(#condition); exit(1); } } while (0)

static struct frap_mutex *state;
static const char *way;
static volatile double began, cleaned_up;

static int is(const char *name)
{
	return !strcmp(way, name);
}

static double now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void work(double ms)
{
	for (double end = now_ms() + ms; now_ms() < end;)
		;
}

static pthread_t start(void *(*body)(void *))
{
	pthread_attr_t small;
	pthread_t thread;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 128 << 10);
	CHECK(!pthread_create(&thread, &small, body, NULL));
	return thread;
}

static void clean_up(void *unused)
{
	(void)unused;
	if (is("cancel-locking"))
		CHECK(!frap_mutex_lock(state) && !frap_mutex_unlock(state));
	cleaned_up = now_ms();
}

static void *wait_for_ever(void *unused)
{
	CHECK(!frap_begin("urgent"));
	began = now_ms();
	pthread_cleanup_push(clean_up, NULL);
	if (is("cancel-async"))
		pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
	for (;;)
		frap_wait_next_period();
	pthread_cleanup_pop(0);
	return unused;
}

static void cancel(void)
{
	pthread_t thread = start(wait_for_ever);
	void *result;

	while (!began && !is("cancel-early"))
		usleep(5000);
	CHECK(!pthread_cancel(thread) && !pthread_join(thread, &result));
	CHECK(result == PTHREAD_CANCELED && cleaned_up);
	/* A request waits for the next job, since the bounds allow for none before it. */
	CHECK(is("cancel-locking") ? cleaned_up - began > 399 : cleaned_up - began < 200);
	CHECK(!frap_begin("urgent"));
}

static void *long_job(void *unused)
{
	CHECK(!frap_begin("long"));
	work(60);
	return unused;
}

static void *end_holding(void *unused)
{
	CHECK(!frap_begin("urgent") && !frap_mutex_lock(state));
	work(1);
	if (is("pthread_exit"))
		pthread_exit(NULL);
	return unused;
}

static void wait_for_holder(void)
{
	pthread_t thread = start(long_job);
	double asked;

	start(end_holding);
	CHECK(!frap_begin("waiter"));
	asked = now_ms();
	CHECK(frap_mutex_lock(state) == EOWNERDEAD && now_ms() - asked < 10);
	CHECK(!frap_mutex_unlock(state) && !frap_leave() && !pthread_join(thread, NULL));
}

int main(int argc, char **argv)
{
	way = argv[1];
	CHECK(state = frap_mutex_open("state"));
	/* The C library loads its unwinder on first use, which is slow. */
	CHECK(backtrace((void *[1]){ NULL }, 1));
	if (is("exec")) {
		CHECK(!frap_begin(argv[2]));
		CHECK(frap_mutex_lock(state) == (argc == 3 ? 0 : EOWNERDEAD));
		if (argc == 3)
			CHECK(!execl(argv[0], argv[0], way, argv[2], "again", NULL));
	} else if (is("return") || is("pthread_exit")) {
		wait_for_holder();
	} else {
		cancel();
	}
	return 0;
}
